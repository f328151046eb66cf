//! The page and its API, for this machine's browser alone.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use pboc_core::Lang;
use serde::Deserialize;
use serde_json::json;

use super::bench::{Action, Bench};
use crate::context::{for_page, tr};
use crate::report::{Failure, Result, print_line};

/// A pasted log, as JSON.
const LONGEST_BODY: usize = 4 << 20;

const ASSETS: &[(&str, &str, &str)] = &[
    ("/", "text/html", include_str!("page/index.html")),
    ("/lab.css", "text/css", include_str!("page/lab.css")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/lab.js", "text/javascript", include_str!("page/lab.js")),
    ("/common.js", "text/javascript", include_str!("page/common.js")),
    ("/words.js", "text/javascript", include_str!("page/words.js")),
    ("/cards.js", "text/javascript", include_str!("page/cards.js")),
    ("/counter.js", "text/javascript", include_str!("page/counter.js")),
    ("/iterm.js", "text/javascript", include_str!("page/iterm.js")),
    ("/wire.js", "text/javascript", include_str!("page/wire.js")),
    ("/books.js", "text/javascript", include_str!("page/books.js")),
    ("/decoder.js", "text/javascript", include_str!("page/decoder.js")),
];

const HEADERS: [(HeaderName, &str); 3] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CACHE_CONTROL, "no-store"),
];

#[derive(Deserialize)]
struct Call {
    #[serde(default)]
    chinese: bool,
    #[serde(flatten)]
    action: Action,
}

pub(super) fn serve(bench: Bench, address: SocketAddr) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let port = tokio::net::TcpListener::bind(address).await;
        let port = port.map_err(|cause| {
            Failure::from(cause).at(tr!("cannot listen on {address}", "无法监听 {address}"))
        })?;
        let address = port.local_addr()?;
        let pages = ASSETS.iter().fold(Router::new(), |router, &(path, kind, text)| {
            router.route(
                path,
                get(async move || {
                    ([(header::CONTENT_TYPE, format!("{kind}; charset=utf-8"))], text)
                }),
            )
        });
        let router = pages
            .route("/api", post(call))
            .with_state(Arc::new(bench))
            .layer(DefaultBodyLimit::max(LONGEST_BODY))
            .layer(middleware::from_fn_with_state(address, guard));
        let _ = print_line(format!(
            "listening on {address}\n{}",
            tr!("Open http://{address}/", "请打开 http://{address}/")
        ));
        Ok(axum::serve(port, router).await?)
    })
}

/// Another site can make a browser send requests here, also under a name of its own that it points
/// at loopback. Those carry its Origin or its Host.
async fn guard(State(own): State<SocketAddr>, request: Request, next: Next) -> Response {
    if !is_own(request.headers(), own) {
        return (StatusCode::FORBIDDEN, "the lab answers only its own page\n").into_response();
    }
    let mut response = next.run(request).await;
    response
        .headers_mut()
        .extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn is_own(headers: &HeaderMap, own: SocketAddr) -> bool {
    let names = [own.to_string(), format!("localhost:{}", own.port())];
    let is_named = |host: &str| {
        names.iter().any(|name| name == host || name.strip_suffix(":80") == Some(host))
    };
    let text =
        |name| headers.get(name).map(|value: &HeaderValue| value.to_str().unwrap_or_default());
    text(header::HOST).is_some_and(|host| {
        is_named(host)
            && text(header::ORIGIN)
                .is_none_or(|origin| origin.strip_prefix("http://") == Some(host))
    })
}

/// A refusal is an answer like any other, so it comes with status 200.
async fn call(
    State(bench): State<Arc<Bench>>,
    Json(Call { chinese, action }): Json<Call>,
) -> Response {
    let lang = if chinese { Lang::Zh } else { Lang::En };
    let work = move || {
        for_page(lang, || bench.act(action).unwrap_or_else(|problem| json!({ "problem": problem })))
    };
    match tokio::task::spawn_blocking(work).await {
        Ok(answer) => Json(answer).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}
