//! From flags to a message, and from a message to the terminal.

use std::borrow::Cow;
use std::fmt::Write;
use std::io::{self, IsTerminal, Read};

use fe2o3_amqp_types::messaging::{self, AmqpValue, Data, Properties};
use serde_amqp::Value;

use crate::cli::{Failure, terminal};

const LARGEST_BODY: u64 = 128 << 20;

pub type Body = messaging::Body<Value>;
pub type Message = messaging::Message<Body>;

#[derive(clap::Args, Default)]
pub struct Content {
    /// Sent as a string. Without it, standard input is sent as bytes
    body: Option<String>,
    /// The message's `to`, by which it is routed if the URL names no node
    #[arg(long, value_name = "ADDRESS")]
    to: Option<String>,
    /// The message's subject
    #[arg(long, value_name = "TEXT")]
    subject: Option<String>,
    /// The message's content-type; the body is then sent as bytes
    #[arg(long, value_name = "TYPE")]
    content_type: Option<String>,
}

#[derive(clap::Args)]
pub struct Output {
    /// Write bodies byte for byte, with nothing escaped and no line end
    #[arg(long)]
    raw: bool,
}

impl Content {
    pub fn text(body: &str) -> Self {
        Self { body: Some(body.to_owned()), ..Self::default() }
    }

    /// For a link to `address`.
    pub fn message(self, address: &str) -> Result<Message, Failure> {
        if address.is_empty() && self.to.is_none() {
            return Err(Failure::usage(
                "name a node, as in amqp://HOST/(SCOPE)/NODE, or give --to",
            ));
        }
        if self.content_type.as_ref().is_some_and(|text| !text.is_ascii()) {
            return Err(Failure::usage("--content-type must be ASCII"));
        }
        let data = |bytes: Vec<u8>| Body::Data([Data(bytes.into())].into_iter().collect());
        let body = match self.body {
            Some(text) if self.content_type.is_none() => Body::Value(AmqpValue(text.into())),
            Some(text) => data(text.into_bytes()),
            None => data(standard_input()?),
        };
        let properties = Properties {
            to: self.to,
            subject: self.subject,
            content_type: self.content_type.map(Into::into),
            ..Properties::default()
        };
        Ok(messaging::Message::builder().properties(properties).body(body).build())
    }
}

fn standard_input() -> Result<Vec<u8>, Failure> {
    if io::stdin().is_terminal() {
        return Err(Failure::usage("give a BODY after the URL, or pipe one in"));
    }
    let mut bytes = Vec::new();
    match io::stdin().take(LARGEST_BODY + 1).read_to_end(&mut bytes) {
        Ok(size) if size as u64 <= LARGEST_BODY => Ok(bytes),
        Ok(_) => Err(Failure::usage("the body is larger than 128 MiB")),
        Err(error) => Err(Failure::failed(format!("cannot read standard input: {error}"))),
    }
}

impl Output {
    pub fn print(&self, body: &Body) -> Result<(), Failure> {
        let bytes = body_bytes(body);
        if self.raw {
            return terminal::write(&bytes);
        }
        let mut text = String::new();
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            let _ = write!(text, "{}", chunk.invalid().escape_ascii());
        }
        terminal::print(&text)
    }
}

/// Text and bytes as they are, and any other value in a form much like JSON.
pub fn body_bytes(body: &Body) -> Cow<'_, [u8]> {
    match body {
        Body::Value(AmqpValue(Value::String(text))) => text.as_bytes().into(),
        Body::Value(AmqpValue(Value::Binary(bytes))) => bytes.as_slice().into(),
        Body::Value(AmqpValue(value)) => show(value).into_bytes().into(),
        Body::Data(sections) => sections.iter().flat_map(|data| data.0.iter().copied()).collect(),
        Body::Sequence(sections) => {
            show_list(sections.iter().flat_map(|section| &section.0)).into_bytes().into()
        }
        Body::Empty => Cow::Borrowed(&[]),
    }
}

fn show(value: &Value) -> String {
    match value {
        Value::List(items) => show_list(items.iter()),
        Value::Array(items) => show_list(items.iter()),
        Value::Map(map) => {
            let pairs = map.iter().map(|(key, value)| format!("{}: {}", show(key), show(value)));
            format!("{{{}}}", pairs.collect::<Vec<_>>().join(", "))
        }
        Value::Described(described) => show(&described.value),
        simple => serde_json::to_string(simple).unwrap_or_else(|_| format!("{simple:?}")),
    }
}

fn show_list<'a>(items: impl Iterator<Item = &'a Value>) -> String {
    format!("[{}]", items.map(show).collect::<Vec<_>>().join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_structured_body_is_shown_like_json() {
        let list = Value::List(vec![Value::Null, Value::Bool(true), Value::Int(-3), "a\"b".into()]);
        let map = Value::Map([(Value::Ulong(7), list)].into_iter().collect());
        assert_eq!(*body_bytes(&Body::Value(AmqpValue(map))), *br#"{7: [null, true, -3, "a\"b"]}"#);
    }
}
