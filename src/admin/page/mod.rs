//! The status page's files. They hold no data, so they are served without the token.

use super::http::{Response, Status};

macro_rules! embed {
    ($name:literal) => {
        (concat!("/", $name), include_str!($name))
    };
}

const FILES: &[(&str, &str)] = &[
    ("/", include_str!("index.html")),
    embed!("api.js"),
    embed!("dom.js"),
    embed!("explain.js"),
    embed!("icon.svg"),
    embed!("main.js"),
    embed!("picture.js"),
    embed!("style.css"),
    embed!("summary.js"),
    embed!("tables.js"),
    embed!("view.js"),
    embed!("words.js"),
];

pub fn find(path: &str) -> Option<Response> {
    let &(_, content) = FILES.iter().find(|(own, _)| *own == path)?;
    let content_type = match path.rsplit('.').next() {
        Some("js") => "text/javascript",
        Some("css") => "text/css",
        Some("svg") => "image/svg+xml",
        _ => "text/html",
    };
    Some(Response::new(Status::OK, content_type, content))
}
