//! `with_fe2o3 URL CA PREFIX`: the common scenario on fe2o3-amqp.

use std::error::Error;
use std::fmt::Debug;
use std::sync::Arc;

use fe2o3_amqp::connection::ConnectionHandle;
use fe2o3_amqp::link::SenderAttachError;
use fe2o3_amqp::sasl_profile::SaslProfile;
use fe2o3_amqp::{Connection, Receiver, Sender, Session};
use fe2o3_amqp_types::messaging::{AmqpValue, Message, Outcome, Properties, Source, Target};
use fe2o3_amqp_ws::WebSocketStream;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::json;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let [_, url, ca, prefix] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: with_fe2o3 URL CA PREFIX".into());
    };
    let mut connection = connect(url, ca).await?;
    let session = &mut Session::begin(&mut connection).await?;
    let orders = format!("{prefix}orders");
    let mut sender = Sender::attach(session, "sender", &*orders).await?;
    let mut outcomes = Vec::new();
    for subject in ["reject", "release", "modify"] {
        let properties = Properties::builder().subject(subject).build();
        outcomes.push(name_of(&sender.send(message(properties, "")).await?));
    }
    let mut bodies: Vec<_> = (0..250).map(|number| number.to_string()).collect();
    bodies.push("x".repeat(600_000));
    for body in &bodies {
        sender.send(body.as_str()).await?;
    }
    let mut anonymous =
        Sender::builder().name("any").target(Target::default()).attach(session).await?;
    anonymous.send(message(Properties::builder().to(&*orders).build(), "by to")).await?;
    bodies.push("by to".into());

    let mut receiver = Receiver::attach(session, "receiver", &*orders).await?;
    let mut intact = true;
    for body in bodies {
        intact &= take(&mut receiver).await? == body;
    }
    let dynamic = Source::builder().dynamic(true).build();
    let mut replies = Receiver::builder().name("replies").source(dynamic).attach(session).await?;
    let reply_to =
        replies.source().clone().and_then(|source| source.address).ok_or("no address")?;
    let mut requests = Sender::attach(session, "requests", format!("{prefix}echo")).await?;
    requests.send(message(Properties::builder().reply_to(reply_to).build(), "ping")).await?;
    let reply = take(&mut replies).await?;
    let refusal = match Sender::attach(session, "refused", format!("{prefix}missing")).await {
        Err(SenderAttachError::RemoteClosedWithError(error)) => json!(error.condition),
        other => json!(format!("{other:?}")),
    };

    receiver.close().await?;
    session.end().await?;
    connection.close().await?;
    println!(
        "{}",
        json!({"outcomes": outcomes, "intact": intact, "reply": reply, "refusal": refusal})
    );
    Ok(())
}

async fn connect(url: &str, ca: &str) -> Result<ConnectionHandle<()>> {
    let port = url.rsplit(':').next().unwrap_or_default().parse()?;
    let stream = TcpStream::connect(("127.0.0.1", port)).await?;
    stream.set_nodelay(true)?;
    if !url.starts_with("amqps:") && !url.starts_with("wss:") {
        return open(url, stream).await;
    }
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(ca)?)?;
    #[expect(deprecated, reason = "it is the provider that the gateway is built with")]
    let provider = rustls::crypto::ring::default_provider();
    let tls = rustls::ClientConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    let stream = TlsConnector::from(Arc::new(tls)).connect("localhost".try_into()?, stream).await?;
    open(url, stream).await
}

async fn open(
    url: &str,
    stream: impl AsyncRead + AsyncWrite + Debug + Send + Unpin + 'static,
) -> Result<ConnectionHandle<()>> {
    let builder = Connection::builder().container_id("fe2o3").sasl_profile(SaslProfile::Anonymous);
    if url.starts_with("ws") {
        let stream = WebSocketStream::connect_with_stream(url, stream).await?;
        return Ok(builder.open_with_stream(stream).await?);
    }
    Ok(builder.open_with_stream(stream).await?)
}

fn message(properties: Properties, body: &str) -> Message<AmqpValue<&str>> {
    Message::builder().properties(properties).value(body).build()
}

fn name_of(outcome: &Outcome) -> &'static str {
    match outcome {
        Outcome::Accepted(_) => "accepted",
        Outcome::Rejected(_) => "rejected",
        Outcome::Released(_) => "released",
        Outcome::Modified(_) => "modified",
    }
}

async fn take(receiver: &mut Receiver) -> Result<String> {
    let delivery = receiver.recv::<String>().await?;
    receiver.accept(&delivery).await?;
    Ok(delivery.into_body())
}
