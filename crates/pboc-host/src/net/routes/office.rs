//! The office's tasks in the HTTP API, and what tills ask of it.

use axum::http::Method;
use axum::response::Response;
use pboc_proto::Serial;
use pboc_proto::issuer::Due;
use serde::{Deserialize, Serialize};

use super::{Call, Route, json};
use crate::error::Result;
use crate::office::{
    Adjust, Confirm, Extend, FindPockets, Grant, Payout, Period, ProveBalances, ReadClock, Refund,
    RenewWallet, Replace, Return, Task, UndoLoad,
};
use crate::register::Role;

pub(crate) const CHECK_INS: &str = "/v1/check-ins";

pub(super) const ROUTES: &[Route] = &[
    Route {
        method: Method::GET,
        path: "/v1/cards/{serial}/dues",
        role: Role::Seller,
        handler: dues,
    },
    Route { method: Method::POST, path: CHECK_INS, role: Role::Seller, handler: check_in },
    task::<ReadClock>(),
    task::<FindPockets>(),
    task::<Refund>(),
    task::<Replace>(),
    task::<ProveBalances>(),
    task::<Return>(),
    task::<Extend>(),
    task::<RenewWallet>(),
    task::<UndoLoad>(),
    task::<Grant>(),
    task::<Adjust>(),
    task::<Payout>(),
    task::<Confirm>(),
    task::<Period>(),
];

#[derive(Serialize, Deserialize)]
pub(crate) struct Dues {
    pub(crate) dues: Vec<Due>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Awaited {
    pub(crate) awaited: Vec<Serial>,
}

const fn task<T: Task>() -> Route {
    Route { method: Method::POST, path: T::PATH, role: T::ROLE, handler: perform::<T> }
}

fn perform<T: Task>(call: &Call) -> Result<Response> {
    call.host.perform_for(call.caller, &call.body::<T>()?).map(json)
}

fn dues(call: &Call) -> Result<Response> {
    let serial = call.parameter("serial")?.unwrap_or_default();
    Ok(json(Dues { dues: call.host.dues_of(serial)? }))
}

fn check_in(call: &Call) -> Result<Response> {
    Ok(json(Awaited { awaited: call.host.take_check_in(call.caller, &call.body()?)? }))
}
