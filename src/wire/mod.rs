//! Frames, fields and their bounds.
