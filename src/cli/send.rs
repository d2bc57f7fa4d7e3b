//! `onramp send`.

use super::client::{Client, Content, Target, TargetOptions};
use super::{Failure, block_on, terminal};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: TargetOptions,
    #[command(flatten)]
    content: Content,
}

pub fn run(options: Options) -> Result<(), Failure> {
    let Target { dial, address } = options.target.read()?;
    let message = options.content.message(&address)?;
    block_on(async {
        let mut client = Client::connect(&dial).await?;
        let mut sender = client.sender(&address).await?;
        client.send(&mut sender, message).await?;
        terminal::print("accepted")?;
        client.finish().await;
        Ok(())
    })
}
