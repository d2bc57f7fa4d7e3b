//! Tests of the built binary. They need no outside peer.

#[path = "../../src/config/tests/authority.rs"]
mod authority;
mod support;

mod check;
mod resolve;
