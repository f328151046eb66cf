//! The HTTP/JSON API: listening, TLS and shutting down.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{io, pin::pin};

use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use hyper_util::service::TowerToHyperService;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;

use super::api::{self, PATIENCE};
use crate::error::{HostError, Result, error};
use crate::scheme::Host;
use crate::tls;

const MOST_CONNECTIONS: usize = 900;
/// Requests at work at once, each with a connection to the database at most.
const WORKERS: usize = 32;
const LONGEST_HEADERS: usize = 16_384;

/// How to serve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerOptions {
    /// By default, any free port of 127.0.0.1.
    pub listen: SocketAddr,
    /// PEM files: the certificate chain, and its private key.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// Allows plain HTTP off loopback, as behind a proxy that ends TLS.
    pub plain_http: bool,
    /// Requests a second for each credential.
    pub rate: u32,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self { listen: ([127, 0, 0, 1], 0).into(), tls: None, plain_http: false, rate: 500 }
    }
}

/// A running server. When dropped, it answers the requests that it has taken and stops.
///
/// It logs through `tracing`: one event a request, with no part of its headers or body.
pub struct Server {
    address: SocketAddr,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
    runtime: Runtime,
    /// Outlives the runtime, on whose threads a database connection may not be closed.
    _host: Host,
}

impl Server {
    /// Returns once it is listening.
    pub fn start(host: Host, options: &ServerOptions) -> Result<Self> {
        let ServerOptions { listen, tls, plain_http, rate } = options;
        if tls.is_none() && !plain_http && !listen.ip().is_loopback() {
            return Err(error!(
                Input,
                "plain HTTP on {listen} would expose credentials and PINs: give a TLS certificate and key, or allow it with --plain-http",
                "在 {listen} 上使用明文 HTTP 会泄露凭据和 PIN：请提供 TLS 证书和私钥，或用 --plain-http 明确允许"
            ));
        }
        let tls = tls.as_ref().map(|(chain, key)| tls::server(chain, key)).transpose()?;
        host.keys()?;
        let failed = |cause| {
            error!(Storage, "cannot listen on {listen}: {cause}", "无法监听 {listen}：{cause}")
        };
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.max_blocking_threads(WORKERS).enable_all().build().map_err(failed)?;
        let listener = runtime.block_on(TcpListener::bind(listen)).map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        let (stop, stopped) = oneshot::channel();
        let (router, tls) = (api::router(host.clone(), *rate), tls.map(|tls| Arc::new(tls).into()));
        let task = runtime.spawn(accept(listener, router, tls, stopped));
        Ok(Self { address, running: Some((stop, task)), runtime, _host: host })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Calls `ready`, then serves until the process is interrupted or told to terminate.
    pub fn serve_until_signal(self, ready: impl FnOnce(SocketAddr)) -> Result<()> {
        let waited = self.runtime.block_on(signalled(|| ready(self.address)));
        tracing::info!("stopping");
        waited.map_err(|cause| -> HostError {
            error!(Storage, "cannot wait for a signal: {cause}", "无法等待信号：{cause}")
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, task)) = self.running.take() {
            drop(stop);
            self.runtime.block_on(task).ok();
        }
    }
}

#[cfg(unix)]
async fn signalled(ready: impl FnOnce()) -> io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    ready();
    tokio::select! {
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
    }
}

#[cfg(not(unix))]
async fn signalled(ready: impl FnOnce()) -> io::Result<()> {
    ready();
    tokio::signal::ctrl_c().await
}

async fn accept(
    listener: TcpListener,
    router: Router,
    tls: Option<TlsAcceptor>,
    stopped: oneshot::Receiver<()>,
) {
    let (graceful, places) = (GracefulShutdown::new(), Arc::new(Semaphore::new(MOST_CONNECTIONS)));
    let mut stopped = pin!(stopped);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = &mut stopped => break,
        };
        match (accepted, Arc::clone(&places).try_acquire_owned()) {
            (Ok((stream, peer)), Ok(place)) => {
                let router = router.clone().layer(Extension(peer.ip()));
                let serving = greet(stream, router, tls.clone(), graceful.watcher());
                tokio::spawn(async move { (serving.await, place).0 });
            }
            (Ok(_), Err(_)) => tracing::warn!("too many connections"),
            (Err(cause), _) => {
                // Out of file descriptors, most likely: give others time to close.
                tracing::error!(%cause, "cannot accept");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    timeout(2 * PATIENCE, graceful.shutdown()).await.ok();
}

async fn greet(stream: TcpStream, router: Router, tls: Option<TlsAcceptor>, watcher: Watcher) {
    stream.set_nodelay(true).ok();
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(PATIENCE));
    let stream = Box::pin(stream);
    let Some(tls) = tls else { return serve(stream, router, watcher).await };
    match timeout(PATIENCE, tls.accept(stream)).await {
        Ok(Ok(stream)) => serve(stream, router, watcher).await,
        Ok(Err(cause)) => tracing::warn!(%cause, "TLS handshake failed"),
        Err(_) => tracing::warn!("TLS handshake timed out"),
    }
}

async fn serve<S>(stream: S, router: Router, watcher: Watcher)
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(PATIENCE)
        .max_buf_size(LONGEST_HEADERS)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    // A client that goes away is no fault of ours.
    watcher.watch(connection).await.ok();
}
