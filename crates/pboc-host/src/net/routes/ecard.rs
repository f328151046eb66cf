//! E-Card Pass in the HTTP API. Loads, reports and records take the purse's routes.

use super::{Call, Route, json};
use axum::http::Method;
use axum::response::Response;
use pboc_core::Amount;
use pboc_proto::ecard::{EnterpriseId, SubApplication};
use pboc_proto::issuer::Decline;
use serde::Deserialize;
use serde_json::json;

use crate::error::Result;
use crate::register::Role;

pub(super) const ROUTES: &[Route] = &[
    Route {
        method: Method::POST,
        path: "/v1/ecard/authorisations",
        role: Role::Seller,
        handler: |call| call.host.authorise_on_account(call.caller, &call.body()?).map(json),
    },
    own(Method::GET, "/v1/enterprises/{enterprise}/employees", |call| {
        Ok(json(json!({ "employees": call.host.employees(enterprise(call)?)? })))
    }),
    own(Method::POST, "/v1/enterprises/{enterprise}/employees/{employee}/funds", fund),
    own(Method::PUT, "/v1/enterprises/{enterprise}/employees/{employee}/lock", lock),
    own(Method::GET, "/v1/enterprises/{enterprise}/settlement", |call| {
        let rows = call.host.enterprise_settlement(
            enterprise(call)?,
            call.parameter("from")?,
            call.parameter("to")?,
            call.day_of()?,
        )?;
        Ok(json(json!({ "rows": rows })))
    }),
];

const fn own(method: Method, path: &'static str, handler: fn(&Call) -> Result<Response>) -> Route {
    Route { method, path, role: Role::Enterprise, handler }
}

/// The enterprise in the path, if the caller is its operator or the scheme's.
fn enterprise(call: &Call) -> Result<EnterpriseId> {
    let named = call
        .parameter("enterprise")?
        .filter(|&named| call.caller.is_operator() || call.caller.enterprise == Some(named));
    Ok(named.ok_or(Decline::Forbidden)?)
}

fn fund(call: &Call) -> Result<Response> {
    #[derive(Deserialize)]
    struct Funds {
        sub_application: SubApplication,
        amount_fen: Amount,
        /// It makes the request safe to repeat.
        reference: String,
    }
    let (enterprise, employee) = (enterprise(call)?, call.text("employee").unwrap_or_default());
    let Funds { sub_application, amount_fen, reference } = call.body()?;
    let reference = Some(reference.trim())
        .filter(|reference| !reference.is_empty())
        .ok_or(Decline::Malformed)?;
    let balance = call.host.fund_employee(
        enterprise,
        employee,
        sub_application,
        amount_fen,
        Some(reference),
    )?;
    Ok(json(json!({ "balance_fen": balance })))
}

fn lock(call: &Call) -> Result<Response> {
    #[derive(Deserialize)]
    struct Lock {
        locked: bool,
    }
    let (enterprise, Lock { locked }) = (enterprise(call)?, call.body()?);
    call.host
        .lock_employee(enterprise, call.text("employee").unwrap_or_default(), locked)
        .map(|()| json(json!({})))
}
