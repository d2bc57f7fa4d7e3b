//! The HTTP listener and status page.
