//! The address type of the specification.

pub(crate) mod layout;
mod scheme;

pub use scheme::Scheme;
