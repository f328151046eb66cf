//! The operations of the HTTP API, and what their handlers are given.

pub(super) mod bank;
mod ecard;
pub(super) mod office;
pub(super) mod operator;
pub(super) mod purse;
pub(super) mod restores;

use axum::Json;
use axum::body::Bytes;
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use pboc_core::Explain;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::books::DayOf;
use crate::error::{HostError, Result, error};
use crate::register::{Caller, Role};
use crate::scheme::Host;

pub(super) fn all() -> impl Iterator<Item = &'static Route> {
    [operator::ROUTES, purse::ROUTES, ecard::ROUTES, bank::ROUTES, office::ROUTES, restores::ROUTES]
        .into_iter()
        .flatten()
}

/// The most records in one upload.
pub(super) const MOST_RECORDS: usize = 1000;

/// One operation of the API. Each also stands in `openapi.json`.
pub(super) struct Route {
    pub(super) method: Method,
    pub(super) path: &'static str,
    /// The least that may call it.
    pub(super) role: Role,
    /// It may block. Its answer is made by [`json`].
    pub(super) handler: fn(&Call) -> Result<Response>,
}

/// A request from a caller who may make it.
pub(super) struct Call {
    pub(super) host: Host,
    pub(super) caller: Caller,
    pub(super) input: Input,
}

pub(super) struct Input {
    /// From the path, then from the query.
    pub(super) parameters: Vec<(String, String)>,
    pub(super) body: Bytes,
}

impl Call {
    pub(super) fn body<T: DeserializeOwned>(&self) -> Result<T> {
        let body = &self.input.body;
        serde_json::from_slice(body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(body)).map_err(
            |fault| {
                // The parser quotes a value of the wrong type, which may be a PIN.
                let text = fault.to_string();
                let cause = match text.split_once(", expected") {
                    Some((_, expected)) => format!("expected{expected}"),
                    None => text,
                };
                error!(Input, "the body is wrong: {cause}", "请求体有误：{cause}")
            },
        )
    }

    pub(super) fn parameter<T: std::str::FromStr<Err: Explain>>(
        &self,
        name: &str,
    ) -> Result<Option<T>> {
        let parsed = self.text(name).map(str::parse).transpose();
        parsed.map_err(|cause| HostError::input(&cause).at(|_| name.into()))
    }

    pub(super) fn day_of(&self) -> Result<DayOf> {
        match self.text("by") {
            None | Some("sale") => Ok(DayOf::Sale),
            Some("clearing") => Ok(DayOf::Clearing),
            Some(_) => Err(error!(Input, "by is sale or clearing", "by 应为 sale 或 clearing")),
        }
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        let found = self.input.parameters.iter().find(|parameter| parameter.0 == name);
        found.map(|parameter| parameter.1.as_str())
    }
}

pub(super) fn json(answer: impl Serialize) -> Response {
    Json(answer).into_response()
}
