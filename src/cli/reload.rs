//! `onramp reload`.

use super::contact::ContactOptions;
use super::{Failure, block_on, terminal};
use crate::admin::CallError;

pub fn run(options: ContactOptions) -> Result<(), Failure> {
    let client = options.client()?;
    block_on(async {
        match client.json("POST", "/api/v1/reload").await {
            Err(CallError::Refused { status: 422, why }) => {
                Err(Failure::usage(format!("the old configuration stays: {why}")))
            }
            answer => {
                let digest = answer?["digest"].take();
                terminal::print(&format!(
                    "reloaded: digest {}",
                    digest.as_str().unwrap_or_default()
                ))
            }
        }
    })
}
