mod examples;
mod round_trips;
mod setters;

use super::Address;

fn parse(text: &str) -> Address {
    text.parse().unwrap_or_else(|error| panic!("{text}: {error}"))
}
