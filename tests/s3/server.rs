//! An S3 server on loopback, in this process, whose requests can be watched and sabotaged.

use std::{
    io,
    net::SocketAddr,
    path::Path,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{HeaderMap, Request, Response, StatusCode};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody, combinators::UnsyncBoxBody};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use s3s::{
    S3Request, S3Result,
    access::{S3Access, S3AccessContext},
    auth::SimpleAuth,
    dto::PutObjectInput,
    service::{S3Service, S3ServiceBuilder},
};
use tokio::{net::TcpListener, runtime::Runtime};

pub const KEY_ID: &str = "test-key-id";
pub const SECRET: &str = "test-secret-key";

/// A request as the server saw it.
#[derive(Debug, Clone)]
pub struct Seen {
    pub method: String,
    /// With the bucket.
    pub path: String,
    pub query: String,
    /// The first and last byte asked for.
    pub range: Option<(u64, u64)>,
    pub is_conditional: bool,
    headers: HeaderMap,
}

impl Seen {
    pub fn is(&self, method: &str, part_of_path: &str) -> bool {
        self.method == method && self.path.contains(part_of_path)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    pub fn is_listing(&self) -> bool {
        self.query.contains("list-type")
    }
}

#[derive(Clone)]
pub enum Fault {
    /// Answers with this status and body instead.
    Answer(u16, String),
    /// The same, with these headers.
    AnswerWith(u16, Vec<(&'static str, String)>, String),
    /// Sends the range that was asked for, but under a status of 200.
    RangeAs200,
    /// Sends the whole object, whatever range was asked for.
    IgnoreRange,
    /// Adds this XML to a listing.
    AlsoList(String),
    /// Announces this length, and sends zeros for as long as the client takes them.
    Flood(u16, Option<u64>),
    Redirect(String),
    /// Never answers.
    Hang,
    /// Closes the connection and does nothing.
    Cut,
    /// Does what was asked, and then closes the connection without an answer.
    LoseAnswer,
    /// Closes the connection half-way through the answer's body.
    CutBody,
    /// Falls silent half-way through the answer's body.
    StallBody,
}

pub fn error(status: u16, code: &str) -> Fault {
    Fault::Answer(status, format!("<Error><Code>{code}</Code><Message>{KEY_ID} {SECRET}</Message></Error>"))
}

type Saboteur = Arc<dyn Fn(&Seen) -> Option<Fault> + Send + Sync>;
type Body = UnsyncBoxBody<Bytes, io::Error>;

#[derive(Default)]
struct State {
    log: Mutex<Vec<Seen>>,
    saboteur: Mutex<Option<Saboteur>>,
    ignores_conditions: AtomicBool,
}

struct Conditions(Arc<State>);

#[async_trait::async_trait]
impl S3Access for Conditions {
    /// Anyone may read.
    async fn check(&self, request: &mut S3AccessContext<'_>) -> S3Result<()> {
        let is_allowed = request.credentials().is_some() || request.method() == "GET";
        if is_allowed { Ok(()) } else { Err(s3s::s3_error!(AccessDenied)) }
    }

    async fn put_object(&self, request: &mut S3Request<PutObjectInput>) -> S3Result<()> {
        if self.0.ignores_conditions.load(SeqCst) {
            (request.input.if_match, request.input.if_none_match) = (None, None);
        }
        Ok(())
    }
}

pub struct Server {
    pub address: SocketAddr,
    state: Arc<State>,
    _runtime: Runtime,
}

impl Server {
    /// Each folder in `root` is a bucket, and each file in that an object.
    pub fn start(root: &Path) -> Self {
        let state = Arc::new(State::default());
        let mut service = S3ServiceBuilder::new(s3s_fs::FileSystem::new(root).unwrap());
        service.set_auth(SimpleAuth::from_single(KEY_ID, SECRET));
        service.set_access(Conditions(Arc::clone(&state)));
        let (service, shared) = (service.build(), Arc::clone(&state));
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = listener.local_addr().unwrap();
        runtime.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let _ = socket.set_nodelay(true);
                let (service, state) = (service.clone(), Arc::clone(&shared));
                let serve = service_fn(move |request| serve(service.clone(), Arc::clone(&state), request));
                tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), serve));
            }
        });
        Self { address, state, _runtime: runtime }
    }

    /// From now on `saboteur` sees each request first. It may block.
    pub fn sabotage(&self, saboteur: impl Fn(&Seen) -> Option<Fault> + Send + Sync + 'static) {
        *self.state.saboteur.lock().unwrap() = Some(Arc::new(saboteur));
    }

    /// Gives `fault` to the next request that `matches`.
    pub fn sabotage_once(&self, fault: Fault, matches: impl Fn(&Seen) -> bool + Send + Sync + 'static) {
        let fault = Mutex::new(Some(fault));
        self.sabotage(move |seen| fault.lock().unwrap().take_if(|_| matches(seen)));
    }

    pub fn behave(&self) {
        self.sabotage(|_| None);
    }

    /// Makes it treat a conditional put like any other, as Garage does.
    pub fn ignore_conditions(&self) {
        self.state.ignores_conditions.store(true, SeqCst);
    }

    /// The requests since the last call.
    pub fn requests(&self) -> Vec<Seen> {
        std::mem::take(&mut self.state.log.lock().unwrap())
    }
}

fn body(parts: impl stream::Stream<Item = io::Result<Bytes>> + Send + 'static) -> Body {
    StreamBody::new(parts.map(|part| part.map(Frame::data))).boxed_unsync()
}

fn see(request: &Request<Incoming>) -> Seen {
    let range =
        request.headers().get("range").and_then(|range| range.to_str().ok()?.strip_prefix("bytes=")?.split_once('-'));
    Seen {
        method: request.method().to_string(),
        path: request.uri().path().to_owned(),
        query: request.uri().query().unwrap_or_default().to_owned(),
        range: range.map(|(first, last)| (first.parse().unwrap(), last.parse().unwrap())),
        is_conditional: ["if-match", "if-none-match"].iter().any(|name| request.headers().contains_key(*name)),
        headers: request.headers().clone(),
    }
}

/// An error closes the connection.
async fn serve(service: S3Service, state: Arc<State>, mut request: Request<Incoming>) -> io::Result<Response<Body>> {
    let (seen, saboteur) = (see(&request), state.saboteur.lock().unwrap().clone());
    state.log.lock().unwrap().push(seen.clone());
    let fault = tokio::task::spawn_blocking(move || saboteur?(&seen)).await?;
    let cut = || io::Error::from(io::ErrorKind::ConnectionAborted);
    let answer = |status: u16| Response::builder().status(status);
    let with_text = |status, headers: Vec<(&str, String)>, text: String| {
        let answer = headers.into_iter().fold(answer(status), |answer, (name, value)| answer.header(name, value));
        answer.header("content-length", text.len()).body(body(stream::iter([Ok(text.into())]))).unwrap()
    };
    match fault {
        Some(Fault::Answer(status, text)) => {
            request.collect().await.map_err(io::Error::other)?;
            return Ok(with_text(status, Vec::new(), text));
        }
        Some(Fault::AnswerWith(status, headers, text)) => {
            request.collect().await.map_err(io::Error::other)?;
            return Ok(with_text(status, headers, text));
        }
        Some(Fault::IgnoreRange) => {
            // The signature covers the range, and anyone may read.
            request.headers_mut().remove("authorization");
            request.headers_mut().remove("range");
        }
        Some(Fault::Flood(status, len)) => {
            let answer = len.into_iter().fold(answer(status), |answer, len| answer.header("content-length", len));
            let zeros = stream::repeat(Bytes::from(vec![0; 64 << 10])).map(Ok);
            return Ok(answer.body(body(zeros)).unwrap());
        }
        Some(Fault::Redirect(to)) => {
            return Ok(answer(307).header("location", to).body(body(stream::empty())).unwrap());
        }
        Some(Fault::Hang) => std::future::pending().await,
        Some(Fault::Cut) => return Err(cut()),
        _ => {}
    }
    let (mut parts, whole) = service.call(request.map(Into::into)).await.map_err(|_| cut())?.into_parts();
    if matches!(fault, Some(Fault::RangeAs200)) && parts.status == StatusCode::PARTIAL_CONTENT {
        parts.status = StatusCode::OK;
    }
    let (whole, is_cut) = match fault {
        Some(Fault::AlsoList(entries)) => {
            let listing = BodyExt::collect(whole).await.map_err(io::Error::other)?.to_bytes();
            let end = "</ListBucketResult>";
            return Ok(with_text(200, Vec::new(), String::from_utf8_lossy(&listing).replace(end, &(entries + end))));
        }
        Some(Fault::LoseAnswer) => return BodyExt::collect(whole).await.map_or(Err(cut()), |_| Err(cut())),
        Some(Fault::CutBody) => (whole, true),
        Some(Fault::StallBody) => (whole, false),
        _ => return Ok(Response::from_parts(parts, whole.map_err(io::Error::other).boxed_unsync())),
    };
    let bytes = BodyExt::collect(whole).await.map_err(io::Error::other)?.to_bytes();
    let end = async move {
        // The first half must leave before the connection goes.
        tokio::time::sleep(Duration::from_millis(if is_cut { 50 } else { 3_600_000 })).await;
        Err(cut())
    };
    Ok(Response::from_parts(parts, body(stream::iter([Ok(bytes.slice(..bytes.len() / 2))]).chain(stream::once(end)))))
}
