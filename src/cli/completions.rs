//! `onramp completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Failure, terminal};

#[derive(clap::Args)]
pub struct Options {
    shell: Shell,
}

pub fn run(options: Options) -> Result<(), Failure> {
    let mut script = Vec::new();
    clap_complete::generate(options.shell, &mut Cli::command(), "onramp", &mut script);
    terminal::write(&script)
}
