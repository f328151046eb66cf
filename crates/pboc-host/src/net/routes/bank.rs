//! The bank card's operations in the HTTP API.

use super::purse::Verdicts;
use super::{Call, MOST_RECORDS, Route, json};
use axum::http::Method;
use axum::response::Response;
use pboc_proto::bank::Sale;
use pboc_proto::bank::certificates::Authority;
use serde::{Deserialize, Serialize};

use crate::error::{Result, error};
use crate::register::Role;

pub(crate) const AUTHORISATIONS: &str = "/v1/bank/authorisations";
pub(crate) const ADVICES: &str = "/v1/bank/advices";
pub(crate) const SALES: &str = "/v1/bank/sales";
pub(crate) const AUTHORITIES: &str = "/v1/bank/authorities";

pub(super) const ROUTES: &[Route] = &[
    route(Method::POST, AUTHORISATIONS, authorise),
    route(Method::POST, ADVICES, advise),
    route(Method::POST, SALES, clear),
    route(Method::GET, AUTHORITIES, authorities),
];

const fn route(
    method: Method,
    path: &'static str,
    handler: fn(&Call) -> Result<Response>,
) -> Route {
    Route { method, path, role: Role::Seller, handler }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Sales {
    pub(crate) sales: Vec<Sale>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Authorities {
    pub(crate) authorities: Vec<Authority>,
}

fn authorise(call: &Call) -> Result<Response> {
    call.host.answer_bank(call.caller, &call.body()?).map(json)
}

fn advise(call: &Call) -> Result<Response> {
    call.host.take_advice(call.caller, &call.body()?, None).map(|_| json(serde_json::json!({})))
}

fn clear(call: &Call) -> Result<Response> {
    let Sales { sales } = call.body()?;
    if sales.len() > MOST_RECORDS {
        return Err(error!(
            Input,
            "an upload has at most {MOST_RECORDS} sales", "一次最多上传 {MOST_RECORDS} 笔消费"
        ));
    }
    Ok(json(Verdicts { verdicts: call.host.clear_sales(call.caller, &sales)? }))
}

fn authorities(call: &Call) -> Result<Response> {
    Ok(json(Authorities { authorities: call.host.authorities()? }))
}
