//! A container that misbehaves as the name of a node tells it to.

use std::net::TcpListener;

use fe2o3_amqp::acceptor::{
    ConnectionAcceptor, LinkAcceptor, LinkEndpoint, SaslAnonymousMechanism, SessionAcceptor,
};
use fe2o3_amqp::{Receiver, Sender};
use fe2o3_amqp_types::definitions::{AmqpError, Error};
use fe2o3_amqp_types::messaging::{Body, Modified};
use serde_amqp::Value;
use tokio::net::TcpStream;

/// Serves on a thread of its own until the tests end, and gives its URL.
pub fn start() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("amqp://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            stream.set_nonblocking(true).unwrap();
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.unwrap().block_on(async { serve(TcpStream::from_std(stream).unwrap()).await });
        }
    });
    url
}

async fn serve(stream: TcpStream) -> Option<()> {
    let acceptor = ConnectionAcceptor::builder().container_id("peer");
    let acceptor = acceptor.sasl_acceptor(SaslAnonymousMechanism::new()).build();
    let mut connection = acceptor.accept(stream).await.ok()?;
    let mut session = SessionAcceptor::new().accept(&mut connection).await.ok()?;
    match LinkAcceptor::new().accept(&mut session).await.ok()? {
        LinkEndpoint::Receiver(link) => take(link).await?,
        LinkEndpoint::Sender(link) => give(link).await?,
    }
    connection.on_close().await.ok()
}

/// `None` hangs up.
async fn take(mut link: Receiver) -> Option<()> {
    let node = link.target().clone()?.address?;
    let delivery = link.recv::<Body<Value>>().await.ok()?;
    let modified =
        Modified { delivery_failed: None, undeliverable_here: None, message_annotations: None };
    match node.as_str() {
        "reject" => link.reject(&delivery, refusal()).await.ok(),
        "release" => link.release(&delivery).await.ok(),
        "modify" => link.modify(&delivery, modified).await.ok(),
        "detach" => link.close_with_error(refusal()).await.ok(),
        _ => None,
    }
}

async fn give(mut link: Sender) -> Option<()> {
    link.send("only").await.ok()?;
    link.close_with_error(refusal()).await.ok()
}

fn refusal() -> Error {
    Error::new(AmqpError::NotAllowed, "no\n\x1b[2J".to_owned(), None)
}
