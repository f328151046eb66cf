//! From a request to its route's handler: credential, rate, size, and the shape of errors.

use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, HttpBody};
use axum::extract::{RawPathParams, Request, State};
use axum::http::StatusCode;
use axum::http::header::{self, HeaderMap};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, get, on};
use axum::{Extension, Json, RequestExt, Router};
use pboc_core::{Explain, Lang};
use pboc_proto::issuer::Decline;

use serde::{Deserialize, Serialize};

use super::limiter::Limiter;
use super::metrics::Metrics;
use super::routes::{self, Call, Input, Route, json};
use crate::error::{ErrorKind, HostError, Result, error};
use crate::register::{Caller, Token};
use crate::scheme::Host;

/// How long a client may take over its handshake, its headers or its body, and may stay idle or
/// leave an answer unread.
pub(super) const PATIENCE: Duration = Duration::from_secs(15);
const LARGEST_BODY: usize = 1 << 20;
/// A body that may be larger is kept only once its credential has been checked.
const SMALL_BODY: u64 = 16 << 10;
/// Requests a second from one address with credentials that the server has not yet seen work.
const STRANGER_RATE: u32 = 100;
const OPENAPI: &str = include_str!("openapi.json");

/// The body of every answer that is not 200.
#[derive(Serialize, Deserialize)]
pub(super) struct Problem {
    pub(super) code: String,
    pub(super) message: String,
}

/// Why a request got no 200.
struct Refusal(StatusCode, &'static str, HostError);

impl From<HostError> for Refusal {
    fn from(error: HostError) -> Self {
        let (status, code) = match error.kind() {
            ErrorKind::Declined(why @ Decline::Forbidden) => (StatusCode::FORBIDDEN, why.code()),
            ErrorKind::Declined(why) => (StatusCode::UNPROCESSABLE_ENTITY, why.code()),
            ErrorKind::Input => (StatusCode::BAD_REQUEST, "bad_request"),
            ErrorKind::Storage => {
                tracing::error!(%error, "fault");
                let error = error!(Storage, "the host has a fault: try again", "主机故障：请重试");
                return Self(StatusCode::SERVICE_UNAVAILABLE, "unavailable", error);
            }
        };
        Self(status, code, error)
    }
}

impl Refusal {
    fn unauthorised() -> Self {
        let error = error!(
            Input,
            "the credential is missing, unknown or revoked", "凭据缺失、未知或已吊销"
        );
        Self(StatusCode::UNAUTHORIZED, "unauthorised", error)
    }

    fn too_fast() -> Self {
        let error = error!(Input, "too many requests: wait a second", "请求过多：请稍候一秒");
        Self(StatusCode::TOO_MANY_REQUESTS, "too_many_requests", error)
    }

    fn too_large() -> Self {
        let error = error!(
            Input,
            "a body has at most {LARGEST_BODY} bytes", "请求体最多 {LARGEST_BODY} 字节"
        );
        Self(StatusCode::PAYLOAD_TOO_LARGE, "too_large", error)
    }

    fn no_route(status: StatusCode) -> Response {
        let error =
            error!(Input, "no such operation: see /openapi.json", "没有此操作：参见 /openapi.json");
        Self(status, "no_such_operation", error).respond(Lang::En)
    }

    fn respond(self, lang: Lang) -> Response {
        let Self(status, code, error) = self;
        let problem = Json(Problem { code: code.into(), message: error.explain(lang) });
        match status {
            StatusCode::UNAUTHORIZED => {
                (status, [(header::WWW_AUTHENTICATE, "Bearer")], problem).into_response()
            }
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                (status, [(header::RETRY_AFTER, "1")], problem).into_response()
            }
            _ => (status, problem).into_response(),
        }
    }
}

struct Api {
    host: Host,
    /// By the hash of each credential that has worked.
    credentials: Limiter<Vec<u8>>,
    strangers: Limiter<IpAddr>,
    metrics: Metrics,
}

pub(super) fn router(host: Host, rate: u32) -> Router {
    let (credentials, strangers) = (Limiter::new(rate), Limiter::new(STRANGER_RATE));
    let api = Arc::new(Api { host, credentials, strangers, metrics: Metrics::default() });
    let metrics = async |State(api): State<Arc<Api>>| {
        ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], api.metrics.to_string())
    };
    let mut router = Router::new()
        .route("/health", get(health))
        .route("/metrics", get(metrics))
        .route("/openapi.json", get(([(header::CONTENT_TYPE, "application/json")], OPENAPI)));
    for route in routes::all() {
        let method = route.method.clone().try_into().unwrap_or(MethodFilter::POST);
        let handler = move |State(api), Extension(peer), request| answer(api, route, peer, request);
        router = router.route(route.path, on(method, handler));
    }
    router
        .fallback(async || Refusal::no_route(StatusCode::NOT_FOUND))
        .method_not_allowed_fallback(async || Refusal::no_route(StatusCode::METHOD_NOT_ALLOWED))
        .with_state(api)
}

/// 200 only if the ledger answers, is of this version, and the keys are its own.
async fn health(State(api): State<Arc<Api>>, Extension(peer): Extension<IpAddr>) -> Response {
    if !api.strangers.admit(peer) {
        return Refusal::too_fast().respond(Lang::En);
    }
    let checked = blocking(move || {
        let keys = api.host.keys()?;
        let store = api.host.store();
        store.read(|tx| store.ensure_same_version(tx).and_then(|()| keys.ensure_current(tx)))?;
        Ok(json(serde_json::json!({ "status": "ok" })))
    });
    checked.await.unwrap_or_else(|refusal| refusal.respond(Lang::En))
}

async fn answer(api: Arc<Api>, route: &'static Route, peer: IpAddr, request: Request) -> Response {
    let started = Instant::now();
    let language = header_text(request.headers(), header::ACCEPT_LANGUAGE);
    let lang = if language.starts_with("zh") { Lang::Zh } else { Lang::En };
    let (credential, result) = match receive(&api, peer, request).await {
        Ok((hash, input)) => {
            let api = Arc::clone(&api);
            let handled = blocking(move || api.handle(route, hash, input)).await;
            handled.map_or_else(|refusal| (None, Err(refusal)), |(id, result)| (Some(id), result))
        }
        Err(refusal) => (None, Err(refusal)),
    };
    let code = result.as_ref().err().map(|refusal| refusal.1);
    let response = result.unwrap_or_else(|refusal| refusal.respond(lang));
    let (status, elapsed) = (response.status().as_u16(), started.elapsed());
    api.metrics.count(route, status, code, elapsed);
    let (method, micros) = (route.method.as_str(), elapsed.as_micros() as u64);
    tracing::info!(method, route = route.path, status, code, credential, %peer, micros, "request");
    response
}

/// The credential's hash and the input, within their limits.
async fn receive(
    api: &Api,
    peer: IpAddr,
    mut request: Request,
) -> Result<(Vec<u8>, Input), Refusal> {
    let bearer = header_text(request.headers(), header::AUTHORIZATION).split_once(' ');
    let bearer = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let token: Option<Token> = bearer.and_then(|(_, token)| token.parse().ok());
    let hash = token.ok_or_else(Refusal::unauthorised)?.hash();
    if !api.credentials.admit_known(&hash).unwrap_or_else(|| api.strangers.admit(peer)) {
        return Err(Refusal::too_fast());
    }
    if request.body().size_hint().lower() > LARGEST_BODY as u64 {
        return Err(Refusal::too_large());
    }
    let path = request.extract_parts::<RawPathParams>().await.ok();
    let mut parameters: Vec<_> = path.iter().flatten().map(|(k, v)| (k.into(), v.into())).collect();
    let query = request.uri().query().unwrap_or_default();
    parameters.extend(form_urlencoded::parse(query.as_bytes()).into_owned());
    let body = request.into_body();
    if body.size_hint().upper().is_none_or(|most| most > SMALL_BODY) {
        let (host, hash) = (api.host.clone(), hash.clone());
        if blocking(move || Ok(host.authenticate(&hash)?)).await?.is_none() {
            // A client that is cut off while it sends never reads why.
            tokio::time::timeout(PATIENCE, discard(body)).await.ok();
            return Err(Refusal::unauthorised());
        }
    }
    let body = axum::body::to_bytes(body, LARGEST_BODY);
    let body = tokio::time::timeout(PATIENCE, body).await.map_err(|_| {
        let error = error!(Input, "the body came too slowly", "请求体接收超时");
        Refusal(StatusCode::REQUEST_TIMEOUT, "timeout", error)
    })?;
    Ok((hash, Input { parameters, body: body.map_err(|_| Refusal::too_large())? }))
}

async fn discard(mut body: Body) {
    while let Some(Ok(_)) = poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await {}
}

impl Api {
    /// The credential's number, and the handler's answer.
    fn handle(
        &self,
        route: &Route,
        hash: Vec<u8>,
        input: Input,
    ) -> Result<(u64, Result<Response, Refusal>), Refusal> {
        let credential = self.host.authenticate(&hash)?.ok_or_else(Refusal::unauthorised)?;
        self.credentials.know(hash);
        let caller = Caller::from(credential);
        let answer = if caller.role < route.role {
            Err(Decline::Forbidden.into())
        } else {
            (route.handler)(&Call { host: self.host.clone(), caller, input })
        };
        Ok((credential.id, answer.map_err(Refusal::from)))
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|cause| error!(Storage, "a worker failed: {cause}", "工作线程出错：{cause}"))?
}

fn header_text(headers: &HeaderMap, name: header::HeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_description_lists_exactly_the_routes_and_their_roles() {
        let description: serde_json::Value = serde_json::from_str(OPENAPI).unwrap();
        let mut described = BTreeSet::new();
        for (path, operations) in description["paths"].as_object().unwrap() {
            for (method, operation) in operations.as_object().unwrap() {
                if let Some(role) = operation["x-role"].as_str() {
                    described.insert((method.to_uppercase(), path.as_str(), role));
                }
            }
        }
        let served =
            routes::all().map(|route| (route.method.to_string(), route.path, route.role.name()));
        assert_eq!(described, served.collect());
    }
}
