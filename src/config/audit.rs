//! The `[audit]` table.

use std::path::{Path, PathBuf};

use super::Result;
use super::read::Entry;

pub(super) const KEYS: &[&str] = &["path", "messages", "when_unwritable"];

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

impl Audit {
    pub(super) fn read(entry: Entry) -> Result<Self> {
        let table = entry.table(KEYS)?;
        let choices = [("refuse", WhenUnwritable::Refuse), ("continue", WhenUnwritable::Continue)];
        Ok(Self {
            sink: read_sink(table.require("path")?)?,
            messages: table.flag("messages", false)?,
            when_unwritable: table
                .or("when_unwritable", WhenUnwritable::Refuse, |entry| entry.choice(&choices))?,
        })
    }
}

fn read_sink(entry: Entry) -> Result<AuditSink> {
    match entry.text()? {
        "-" => return Ok(AuditSink::Stdout),
        "stdout" => entry.warn("this is a file named stdout; standard output is \"-\""),
        _ => {}
    }
    let path = entry.path()?;
    if path.is_dir() {
        return Err(entry.error(format!("{} is a folder; name a file", path.display())));
    }
    // Only a warning, so that a file can be checked away from the machine that will run it.
    if let Some(folder) = path.parent().filter(|&path| path != Path::new("") && !path.exists()) {
        entry.warn(format!("the folder {} does not exist; make it first", folder.display()));
    }
    Ok(AuditSink::File(path))
}
