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
        let mut sender = None;
        let sent = async {
            let sender = sender.insert(client.sender(&address).await?);
            client.send(sender, message).await?;
            terminal::print("accepted")
        }
        .await;
        client.finish().await;
        sent
    })
}
