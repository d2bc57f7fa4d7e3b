//! Addresses as OASIS AMQP Addressing 1.0 (committee specification draft 01) defines them.
//!
//! ```text
//! amqps://user:secret@gw.example:5671/(plant.example)/area/orders?token=abc#part
//! scheme  endpoint                     scope          path        parameters fragment
//! ```
//!
//! Every element is optional, and each can be read and set:
//!
//! ```
//! use amqp_onramp::address::{Address, Scheme};
//!
//! let mut address: Address = "amqps://gw.example/(plant.example)/orders".parse()?;
//! assert_eq!(address.scheme(), Some(Scheme::Amqps));
//! assert_eq!(address.port(), Some(5671));
//! assert_eq!(address.scope(), Some("plant.example"));
//! assert_eq!(address.path(), "orders");
//!
//! // A link's address should have no endpoint (section 3.2.1).
//! address.set_endpoint(None)?;
//! address.set_scheme(None)?;
//! address.set_parameter("sec-token", "a&b")?;
//! assert_eq!(address.to_string(), "/(plant.example)/orders?sec-token=a%26b");
//! # Ok::<(), amqp_onramp::address::Error>(())
//! ```
//!
//! The parser follows the grammar of section 4.3, which is that of an RFC 3986 URI reference. It
//! also takes what the specification's text and examples use but its grammar misses:
//!
//! - the schemes `ws`, `wss` and `scope`;
//! - a scope with no slash before it or no path after it: `(scope)/path`, `amqp:(scope)`;
//! - braces in parameters: `?access_token={token}`.
//!
//! Many names that brokers use, such as `a::b` or `my queue`, are not URIs, and are errors here.

mod elements;
mod endpoint;
mod error;
mod escape;
pub(crate) mod layout;
mod parameters;
mod parse;
mod print;
mod scheme;
pub(crate) mod secrets;
#[cfg(test)]
mod tests;

pub use elements::Address;
pub use endpoint::Endpoint;
pub use error::{Error, ErrorKind};
pub use scheme::Scheme;
