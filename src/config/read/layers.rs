//! Merges the overrides into the file's values.

use std::cell::Cell;

use figment::value::{Dict, Empty, Map, Tag, Value};
use figment::{Figment, Metadata, Profile, Provider};

use super::overrides::{EVERY_LISTENER, Effect, Override};
use crate::config::{ConfigError, Url};

pub const FILE_LAYER: &str = "file";

/// The merged values, and the figment that names the layer of each.
pub fn merge(mut file: Dict, overrides: Vec<Override>) -> Result<(Value, Figment), ConfigError> {
    for layer in overrides.iter().filter(|layer| matches!(layer.effect, Effect::Append)) {
        if let Some((key, value)) = file.remove_entry(&layer.keys[0]) {
            file.insert(key, list(value));
        }
    }
    let layers = overrides.into_iter().fold(Figment::from(Layer::new(FILE_LAYER, file)), apply);
    let mut root = layers.find_value("").map_err(|error| ConfigError(error.to_string()))?;
    if let Value::Dict(_, root) = &mut root
        && let Some(Value::Dict(_, shared)) = root.remove(EVERY_LISTENER)
    {
        spread_over_listeners(&shared, root.get_mut("listener"));
    }
    Ok((root, layers))
}

fn apply(layers: Figment, Override { name, keys, value, effect, .. }: Override) -> Figment {
    let layer = |value: Value| {
        let nest = |value, key: &String| Value::Dict(Tag::Default, [(key.clone(), value)].into());
        Layer::new(&name, keys.iter().rfold(value, nest).into_dict().unwrap_or_default())
    };
    match effect {
        Effect::Merge => layers.merge(layer(value)),
        Effect::Append => layers.admerge(layer(list(value))),
        Effect::Replace => layers.merge(layer(Empty::None.into())).merge(layer(value)),
    }
}

/// A lone table stands for a list of one, but figment appends only a list to a list.
fn list(value: Value) -> Value {
    match value {
        Value::Array(..) => value,
        lone => Value::Array(Tag::Default, vec![lone]),
    }
}

/// TLS keys go to the listeners that speak TLS. If none does they go to all, which then say so.
fn spread_over_listeners(shared: &Dict, listeners: Option<&mut Value>) {
    let listeners = match listeners {
        Some(Value::Array(_, listeners)) => listeners.as_mut_slice(),
        Some(listener) => std::slice::from_mut(listener),
        None => return,
    };
    let none_speaks_tls = !listeners.iter().any(speaks_tls);
    for listener in listeners {
        let takes_tls = none_speaks_tls || speaks_tls(listener);
        let Value::Dict(_, listener) = listener else { continue };
        for (key, value) in shared.iter().filter(|(key, _)| takes_tls || *key != "tls") {
            match (listener.get_mut(key), value) {
                (Some(Value::Dict(_, own)), Value::Dict(_, given)) => own.extend(given.clone()),
                _ => drop(listener.insert(key.clone(), value.clone())),
            }
        }
    }
}

fn speaks_tls(listener: &Value) -> bool {
    let url = listener.find_ref("url").and_then(|url| Url::parse(url.as_str()?).ok());
    listener.find_ref("tls").is_some() || url.is_some_and(|(url, _)| url.scheme.is_tls())
}

/// Hands its values over instead of copying them, since a file may hold 100,000 routes.
struct Layer {
    name: String,
    values: Cell<Dict>,
}

impl Layer {
    fn new(name: &str, values: Dict) -> Self {
        Self { name: name.to_owned(), values: Cell::new(values) }
    }
}

impl Provider for Layer {
    fn metadata(&self) -> Metadata {
        Metadata::named(self.name.clone())
    }

    fn data(&self) -> Result<Map<Profile, Dict>, figment::Error> {
        Ok(Profile::Default.collect(self.values.take()))
    }
}
