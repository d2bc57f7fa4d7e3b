//! The `[audit]` table.

use std::path::PathBuf;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Audit {
    pub sink: AuditSink,
    /// One record for each message.
    pub messages: bool,
    pub when_unwritable: WhenUnwritable,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum AuditSink {
    Stdout,
    File(PathBuf),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WhenUnwritable {
    /// Turn new work away until records can be written again.
    Refuse,
    /// Keep serving, and count the records that were lost.
    Continue,
}
