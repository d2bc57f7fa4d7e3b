//! File, environment and flags into validated values.
