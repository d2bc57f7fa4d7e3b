//! The HTTP listener and status page.

mod resolution;

pub use resolution::Resolution;
