//! The routes that belong to no one application.

use axum::http::Method;
use axum::response::Response;
use pboc_proto::Serial;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Call, Route, json};
use crate::error::Result;
use crate::register::Role;

pub(crate) const CARD_TYPES: &str = "/v1/card-types";

pub(super) const ROUTES: &[Route] = &[
    Route { method: Method::GET, path: "/v1/credential", role: Role::Seller, handler: credential },
    Route { method: Method::GET, path: "/v1/hotlist", role: Role::Seller, handler: hotlist },
    Route {
        method: Method::GET,
        path: CARD_TYPES,
        role: Role::Seller,
        handler: |call| call.host.card_types().map(json),
    },
    Route { method: Method::PUT, path: "/v1/hotlist/{serial}", role: Role::Desk, handler: list },
    Route { method: Method::GET, path: "/v1/cards/{serial}", role: Role::Desk, handler: card },
    Route {
        method: Method::GET,
        path: "/v1/cards/{serial}/statement",
        role: Role::Desk,
        handler: |call| Ok(json(json!({ "lines": call.host.card_statement(serial(call)?)? }))),
    },
    Route {
        method: Method::GET,
        path: "/v1/accounts/{id}/statement",
        role: Role::Operator,
        handler: |call| {
            let lines = call.host.account_statement(call.text("id").unwrap_or_default())?;
            Ok(json(json!({ "lines": lines })))
        },
    },
    Route {
        method: Method::GET,
        path: "/v1/settlement",
        role: Role::Operator,
        handler: settlement,
    },
    Route {
        method: Method::GET,
        path: "/v1/audit",
        role: Role::Operator,
        handler: |call| call.host.audit().map(json),
    },
];

#[derive(Serialize, Deserialize)]
pub(crate) struct Hotlist {
    pub(crate) serials: Vec<Serial>,
}

fn serial(call: &Call) -> Result<Serial> {
    Ok(call.parameter("serial")?.unwrap_or_default())
}

fn credential(call: &Call) -> Result<Response> {
    Ok(json(json!({ "role": call.caller.role, "terminal": call.caller.terminal })))
}

fn hotlist(call: &Call) -> Result<Response> {
    Ok(json(Hotlist { serials: call.host.hotlisted()? }))
}

fn list(call: &Call) -> Result<Response> {
    let registered =
        call.host.add_to_hotlist(serial(call)?, call.text("reason").unwrap_or_default())?;
    Ok(json(json!({ "registered": registered })))
}

fn card(call: &Call) -> Result<Response> {
    call.host.card(serial(call)?).map(json)
}

fn settlement(call: &Call) -> Result<Response> {
    let rows =
        call.host.settlement(call.parameter("from")?, call.parameter("to")?, call.day_of()?)?;
    Ok(json(json!({ "rows": rows })))
}
