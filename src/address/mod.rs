//! The address type of the specification.
