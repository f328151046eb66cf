//! The routes by which tills give a restored ledger what it has lost.

use axum::http::Method;
use axum::response::Response;
use pboc_proto::issuer::{LedgerMark, Message, Notice};
use serde::{Deserialize, Serialize};

use super::purse::Verdicts;
use super::{Call, MOST_RECORDS, Route, json};
use crate::error::{Result, error};
use crate::register::Role;

pub(crate) const LEDGER: &str = "/v1/ledger";
pub(crate) const NOTICES: &str = "/v1/notices";
pub(crate) const MESSAGES: &str = "/v1/messages";

pub(super) const ROUTES: &[Route] = &[
    Route {
        method: Method::GET,
        path: LEDGER,
        role: Role::Seller,
        handler: |call| Ok(json(Marked { ledger: call.host.current_mark()? })),
    },
    Route {
        method: Method::GET,
        path: NOTICES,
        role: Role::Seller,
        handler: |call| call.host.sealed_bulletin().map(json),
    },
    Route { method: Method::POST, path: NOTICES, role: Role::Seller, handler: take_back },
    Route { method: Method::POST, path: MESSAGES, role: Role::Seller, handler: take_again },
];

#[derive(Serialize, Deserialize)]
pub(crate) struct Marked {
    pub(crate) ledger: Option<LedgerMark>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Notices {
    pub(crate) notices: Vec<Notice>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Messages {
    pub(crate) messages: Vec<Message>,
}

fn take_back(call: &Call) -> Result<Response> {
    let Notices { notices } = call.body()?;
    ensure_few(notices.len())?;
    let taken = call.host.take_back_notices(call.caller, &notices)?;
    Ok(json(serde_json::json!({ "taken": taken })))
}

fn take_again(call: &Call) -> Result<Response> {
    let Messages { messages } = call.body()?;
    ensure_few(messages.len())?;
    let messages: Vec<&Message> = messages.iter().collect();
    Ok(json(Verdicts { verdicts: call.host.take_messages(call.caller, &messages)? }))
}

fn ensure_few(count: usize) -> Result<()> {
    if count > MOST_RECORDS {
        return Err(error!(
            Input,
            "a request has at most {MOST_RECORDS} items", "一次请求最多 {MOST_RECORDS} 项"
        ));
    }
    Ok(())
}
