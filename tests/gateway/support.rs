//! Runs the binary in a folder of its own, with deadlines, on ports that the system picks.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

const BINARY: &str = env!("CARGO_BIN_EXE_onramp");
/// Generous, since the machine may be badly overloaded.
pub const DEADLINE: Duration = Duration::from_secs(120);

pub struct Folder(TempDir);

/// A command that is killed when this is dropped.
pub struct Running {
    child: Child,
    pub stdout: Lines,
    pub stderr: Lines,
}

pub struct Lines(Receiver<Vec<u8>>);

#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

pub struct Gateway {
    pub process: Running,
    /// Of the listeners, in the order of the configuration, with `localhost` as their host.
    pub urls: Vec<String>,
}

/// `onramp demo`, which is an upstream with queues and a service for any test.
pub struct Demo {
    pub url: String,
    _process: Running,
}

impl Demo {
    pub fn start() -> Self {
        let process = Running::start(Command::new(BINARY).args(["demo", "--port", "0"]), b"");
        let url = process.stdout.wait_for("listens on").rsplit(' ').next().unwrap().to_owned();
        process.stdout.wait_for("Serving");
        Self { url, _process: process }
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        std::fs::write(&path, content).unwrap();
        path
    }

    /// The binary, to be run in this folder with none of the caller's variables.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(BINARY);
        command.args(arguments).current_dir(self.path()).env_clear();
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Finished {
        Running::start(&mut self.command(arguments), b"").finish()
    }

    /// Runs `config` as `onramp.toml`, with a JSON log. Give each `[[listener]]` port 0.
    pub fn gateway(&self, config: &str) -> Gateway {
        self.write("onramp.toml", config);
        let mut command = self.command(&["run", "--config", "onramp.toml", "--log-format", "json"]);
        let process = Running::start(&mut command, b"");
        let mut gateway = Gateway { process, urls: Vec::new() };
        while gateway.urls.len() < config.matches("[[listener]]").count() {
            let url = gateway.logged("listening")["url"].as_str().unwrap().to_owned();
            gateway
                .urls
                .extend((!url.starts_with("http")).then(|| url.replace("127.0.0.1", "localhost")));
        }
        gateway
    }
}

impl Gateway {
    /// Waits for the next log line with this message.
    pub fn logged(&self, message: &str) -> Value {
        let line = self.process.stderr.wait_for(&format!("\"message\":\"{message}\""));
        serde_json::from_str(&line).unwrap()
    }
}

impl Running {
    pub fn start(command: &mut Command, input: &[u8]) -> Self {
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = piped.spawn().unwrap();
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.to_vec());
        thread::spawn(move || stdin.write_all(&input));
        let stdout = Lines::of(child.stdout.take().unwrap());
        let stderr = Lines::of(child.stderr.take().unwrap());
        Self { child, stdout, stderr }
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for the command to end. The result has the output that was not yet read.
    pub fn finish(mut self) -> Finished {
        let stdout = self.stdout.until_deadline().flatten().collect();
        let stderr: Vec<u8> = self.stderr.until_deadline().flatten().collect();
        let code = self.child.wait().unwrap().code();
        Finished { code, stdout, stderr: String::from_utf8(stderr).unwrap() }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Lines {
    fn of(pipe: impl Read + Send + 'static) -> Self {
        let (lines, received) = channel();
        thread::spawn(move || {
            let (mut pipe, mut line) = (BufReader::new(pipe), Vec::new());
            while pipe.read_until(b'\n', &mut line).is_ok_and(|size| size > 0) {
                let _ = lines.send(std::mem::take(&mut line));
            }
        });
        Self(received)
    }

    /// The next line that has `text`.
    #[track_caller]
    pub fn wait_for(&self, text: &str) -> String {
        let mut skipped = String::new();
        for line in self.until_deadline() {
            let line = String::from_utf8_lossy(&line);
            if line.contains(text) {
                return line.trim_end().to_owned();
            }
            skipped.push_str(&line);
        }
        panic!("the output ended without {text:?}:\n{skipped}");
    }

    fn until_deadline(&self) -> impl Iterator<Item = Vec<u8>> {
        let deadline = Instant::now() + DEADLINE;
        std::iter::from_fn(move || {
            let line = self.0.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            assert_ne!(line, Err(RecvTimeoutError::Timeout), "the command went quiet");
            line.ok()
        })
    }
}

impl Finished {
    /// The standard output of a command that must have succeeded.
    #[track_caller]
    pub fn output(&self) -> &str {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        str::from_utf8(&self.stdout).unwrap()
    }

    /// The command must have failed with this code, and one line that has `text`.
    #[track_caller]
    pub fn assert_error(&self, code: i32, text: &str) {
        let one_line = self.stderr.starts_with("error: ") && self.stderr.lines().count() == 1;
        assert!(self.code == Some(code) && one_line && self.stderr.contains(text), "{self:?}");
    }
}
