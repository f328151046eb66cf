//! The purse's operations in the HTTP API.

use super::{Call, MOST_RECORDS, Route, json};
use axum::http::Method;
use axum::response::Response;
use pboc_proto::issuer::{Decline, Record, Verdict};
use serde::{Deserialize, Serialize};

use crate::error::{Result, error};
use crate::register::Role;

pub(super) const ROUTES: &[Route] = &[
    post("/v1/purse/authorisations", authorise),
    post("/v1/purse/reports", report),
    post("/v1/purse/records", upload),
    post("/v1/purse/maintenance", maintain),
];

const fn post(path: &'static str, handler: fn(&Call) -> Result<Response>) -> Route {
    Route { method: Method::POST, path, role: Role::Seller, handler }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Upload {
    pub(crate) records: Vec<Record>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Verdicts {
    pub(crate) verdicts: Vec<Verdict>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Secured {
    #[serde(with = "pboc_core::hex")]
    pub(crate) command: Vec<u8>,
}

fn authorise(call: &Call) -> Result<Response> {
    call.host.authorise_online(call.caller, &call.body()?).map(json)
}

fn report(call: &Call) -> Result<Response> {
    call.host.take_report(call.caller, &call.body()?).map(|()| json(serde_json::json!({})))
}

fn upload(call: &Call) -> Result<Response> {
    let Upload { records } = call.body()?;
    if records.len() > MOST_RECORDS {
        return Err(error!(
            Input,
            "an upload has at most {MOST_RECORDS} records", "一次最多上传 {MOST_RECORDS} 条记录"
        ));
    }
    Ok(json(Verdicts { verdicts: call.host.clear_records(call.caller, &records)? }))
}

fn maintain(call: &Call) -> Result<Response> {
    let command = call.host.secure_command(call.caller, &call.body()?)?;
    Ok(json(Secured { command: command.to_bytes().map_err(|_| Decline::Malformed)? }))
}
