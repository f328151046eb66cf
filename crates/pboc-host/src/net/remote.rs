//! A terminal's end of the API.

use super::routes::office::{Awaited, CHECK_INS, Dues};
use crate::office::Task;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use axum::body::Bytes;
use pboc_core::{Command, text::printable};
use pboc_proto::Serial;
use pboc_proto::bank::{self, certificates::Authority};
use pboc_proto::card_type::CardTypes;
use pboc_proto::ecard::{AccountApproval, AccountRequest};
use pboc_proto::issuer::{
    Bulletin, CheckIn, Decline, Due, Issuer, IssuerError, LedgerMark, MaintenanceRequest, Message,
    Notice, OnlineRequest, Record, Report, Verdict,
};
use pboc_proto::purse::Approval;
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use ureq::AsSendBody;
use ureq::http::{HeaderValue, Request, Uri, header};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use zeroize::Zeroizing;

use super::api::{PATIENCE, Problem};
use super::routes::MOST_RECORDS;
use super::routes::bank::{ADVICES, AUTHORISATIONS, AUTHORITIES, Authorities, SALES, Sales};
use super::routes::operator::{CARD_TYPES, Hotlist};
use super::routes::purse::{Secured, Upload, Verdicts};
use super::routes::restores::{LEDGER, MESSAGES, Marked, Messages, NOTICES, Notices};
use crate::error::{ErrorKind, HostError, Result, error};
use crate::register::Token;
use crate::sync::lock;
use crate::tls;

/// The waits before each further try. Every request may be repeated.
const RETRIES: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(1)];
const OFFICE: &str = "/v1/office/";
/// Room for a hotlist of ten million cards.
const LARGEST_ANSWER: u64 = 256 << 20;

/// How to reach a server.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RemoteOptions {
    /// A PEM file of the certificates to trust, in place of the system's.
    pub roots: Option<PathBuf>,
    /// Allows plain HTTP off loopback.
    pub plain_http: bool,
    /// For each try of a request.
    pub timeout: Duration,
    /// The most that all requests together may take, for work that can do without the server.
    /// Each is then tried once, and fails at once when the time is spent.
    pub budget: Option<Duration>,
}

impl Default for RemoteOptions {
    fn default() -> Self {
        Self { roots: None, plain_http: false, timeout: Duration::from_secs(10), budget: None }
    }
}

/// The [`Issuer`] behind a [`Server`](crate::Server).
#[derive(Clone)]
pub struct Remote {
    agent: ureq::Agent,
    url: String,
    token: Token,
    /// What is left of [`RemoteOptions::budget`].
    budget: Option<Arc<Mutex<Duration>>>,
}

impl Remote {
    /// Connects when first used. A URL with no scheme is plain HTTP.
    pub fn new(url: &str, token: Token, options: &RemoteOptions) -> Result<Self> {
        let url = url.trim().trim_end_matches('/');
        let url = if url.contains("://") { url.into() } else { format!("http://{url}") };
        let uri: Uri = url.parse().unwrap_or_default();
        let name = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let local = name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let roots = match uri.scheme_str().filter(|_| !url.contains(['@', '?', '#'])) {
            Some("https") => tls::roots(options.roots.as_deref())?,
            Some("http") if local || options.plain_http => Vec::new(),
            Some("http") => {
                return Err(error!(
                    Input,
                    "plain HTTP to {name} would expose the credential and PINs: use https://",
                    "用明文 HTTP 连接 {name} 会泄露凭据和 PIN：请使用 https://"
                ));
            }
            _ => {
                return Err(error!(
                    Input,
                    "a host is named as https://NAME:PORT", "主机地址的格式为 https://名称：端口"
                ));
            }
        };
        let roots: Vec<_> = roots.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(tls::provider())
            .root_certs(RootCerts::new_with_certs(&roots));
        let config = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .timeout_global(Some(options.timeout))
            .http_status_as_error(false)
            .max_redirects(0)
            .max_idle_age(PATIENCE / 2)
            .proxy(None);
        let budget = options.budget.map(|budget| Arc::new(Mutex::new(budget)));
        Ok(Self { agent: config.build().into(), url, token, budget })
    }

    /// Has the server carry out a task, if this credential's role may ask for it.
    pub fn perform<T: Task>(&self, task: &T) -> Result<T::Answer> {
        self.post(T::PATH, task)
    }

    pub(crate) fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        // A request with a PIN fits, so that growing leaves no copy behind.
        let mut json = Zeroizing::new(Vec::with_capacity(2048));
        serde_json::to_writer(&mut *json, body).map_err(|cause| self.fault(cause))?;
        self.call("POST", path, &json)
    }

    fn call<T: DeserializeOwned>(&self, method: &str, path: &str, body: &[u8]) -> Result<T> {
        let retries = if self.budget.is_some() { &[][..] } else { &RETRIES };
        let mut waits = retries.iter().copied();
        let (status, answer) = loop {
            match (self.exchange(method, path, body), waits.next()) {
                (Ok((429 | 500.., _)) | Err(_), Some(wait)) => thread::sleep(wait),
                (exchanged, _) => break exchanged.map_err(|cause| self.fault(cause))?,
            }
        };
        if status == 200 {
            return serde_json::from_slice(&answer).map_err(|cause| self.fault(cause));
        }
        Err(match (status, serde_json::from_slice::<Problem>(&answer)) {
            (401 | 403, Ok(_)) => Decline::Forbidden.into(),
            (404, Ok(_)) if is_recent(path) => Decline::NotSupported.into(),
            (400 | 413, Ok(problem)) if path.starts_with(OFFICE) => {
                let cause = printable(&problem.message);
                error!(Input, "{cause}", "{cause}")
            }
            (422, Ok(problem)) => Decline::from_code(&problem.code).into(),
            (_, Ok(problem)) => self.fault(problem.message),
            (_, Err(_)) => self.fault(format_args!("HTTP {status}")),
        })
    }

    fn exchange(
        &self,
        method: &str,
        path: &str,
        body: &[u8],
    ) -> Result<(u16, Vec<u8>), ureq::Error> {
        let bearer = Zeroizing::new(["Bearer ", &self.token.expose()].concat().into_bytes());
        let mut bearer = HeaderValue::from_maybe_shared(Bytes::from_owner(bearer))
            .map_err(ureq::http::Error::from)?;
        bearer.set_sensitive(true);
        let request = Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.url))
            .header(header::AUTHORIZATION, bearer)
            .header(header::CONTENT_TYPE, "application/json");
        match body {
            [] => self.run_in_budget(request.body(())?),
            _ => self.run_in_budget(request.body(body)?),
        }
    }

    fn run_in_budget(
        &self,
        request: Request<impl AsSendBody>,
    ) -> Result<(u16, Vec<u8>), ureq::Error> {
        let Some(budget) = &self.budget else { return self.run(request) };
        let mut left = lock(budget);
        if left.is_zero() {
            return Err(ureq::Error::Timeout(ureq::Timeout::Global));
        }
        let started = Instant::now();
        let request = self.agent.configure_request(request).timeout_global(Some(*left)).build();
        let answer = self.run(request);
        *left = left.saturating_sub(started.elapsed());
        answer
    }

    fn run(&self, request: Request<impl AsSendBody>) -> Result<(u16, Vec<u8>), ureq::Error> {
        let mut response = self.agent.run(request)?;
        let answer = response.body_mut().with_config().limit(LARGEST_ANSWER).read_to_vec()?;
        Ok((response.status().as_u16(), answer))
    }

    fn fault(&self, cause: impl fmt::Display) -> HostError {
        let cause = printable(&cause.to_string());
        error!(Storage, "{}: {cause}", "{}:{cause}", self.url)
    }
}

/// Whether an older server may lack this operation.
fn is_recent(path: &str) -> bool {
    [CARD_TYPES, CHECK_INS, LEDGER, MESSAGES, NOTICES].contains(&path)
        || path.starts_with(OFFICE)
        || path.ends_with("/dues")
}

/// A refused credential says nothing about a record or a report, so the terminal must keep it.
fn kept(error: HostError) -> IssuerError {
    match error.kind() {
        ErrorKind::Declined(Decline::Forbidden) => IssuerError::unavailable(&error),
        _ => error.into(),
    }
}

impl Issuer for Remote {
    fn authorise(&mut self, request: &OnlineRequest) -> Result<Approval, IssuerError> {
        Ok(self.post("/v1/purse/authorisations", request)?)
    }

    fn report(&mut self, report: &Report) -> Result<(), IssuerError> {
        self.post("/v1/purse/reports", report).map(|IgnoredAny| ()).map_err(kept)
    }

    fn upload(&mut self, records: &[Record]) -> Result<Vec<Verdict>, IssuerError> {
        let mut all = Vec::with_capacity(records.len());
        for part in records.chunks(MOST_RECORDS) {
            let upload = Upload { records: part.into() };
            let Verdicts { verdicts } = self.post("/v1/purse/records", &upload).map_err(kept)?;
            if verdicts.len() != part.len() {
                return Err(self.fault("verdicts and records differ in number").into());
            }
            all.extend(verdicts);
        }
        Ok(all)
    }

    fn maintain(&mut self, request: &MaintenanceRequest) -> Result<Command, IssuerError> {
        let Secured { command } = self.post("/v1/purse/maintenance", request)?;
        Ok(Command::parse(&command).map_err(|cause| self.fault(cause))?)
    }

    fn authorise_ecard(
        &mut self,
        request: &AccountRequest,
    ) -> Result<AccountApproval, IssuerError> {
        Ok(self.post("/v1/ecard/authorisations", request)?)
    }

    fn hotlist(&mut self) -> Result<Vec<Serial>, IssuerError> {
        Ok(self.call::<Hotlist>("GET", "/v1/hotlist", &[])?.serials)
    }

    fn card_types(&mut self) -> Result<CardTypes, IssuerError> {
        Ok(self.call("GET", CARD_TYPES, &[])?)
    }

    fn dues(&mut self, serial: Serial) -> Result<Vec<Due>, IssuerError> {
        Ok(self.call::<Dues>("GET", &format!("/v1/cards/{serial}/dues"), &[])?.dues)
    }

    fn check_in(&mut self, check_in: &CheckIn) -> Result<Vec<Serial>, IssuerError> {
        Ok(self.post::<Awaited>(CHECK_INS, check_in)?.awaited)
    }

    fn ledger_mark(&mut self) -> Result<Option<LedgerMark>, IssuerError> {
        Ok(self.call::<Marked>("GET", LEDGER, &[]).map_err(kept)?.ledger)
    }

    fn take_again(&mut self, messages: &[Message]) -> Result<Vec<Verdict>, IssuerError> {
        let messages = Messages { messages: messages.into() };
        Ok(self.post::<Verdicts>(MESSAGES, &messages).map_err(kept)?.verdicts)
    }

    fn bulletin(&mut self) -> Result<Bulletin, IssuerError> {
        Ok(self.call("GET", NOTICES, &[])?)
    }

    fn take_back(&mut self, notices: &[Notice]) -> Result<(), IssuerError> {
        Ok(self.post(NOTICES, &Notices { notices: notices.into() }).map(|IgnoredAny| ())?)
    }

    fn authorise_bank(&mut self, request: &bank::Request) -> Result<bank::Answer, IssuerError> {
        Ok(self.post(AUTHORISATIONS, request)?)
    }

    fn advise_bank(&mut self, advice: &bank::Advice) -> Result<(), IssuerError> {
        self.post(ADVICES, advice).map(|IgnoredAny| ()).map_err(kept)
    }

    fn clear_bank(&mut self, sales: &[bank::Sale]) -> Result<Vec<Verdict>, IssuerError> {
        let mut all = Vec::with_capacity(sales.len());
        for part in sales.chunks(MOST_RECORDS) {
            let Verdicts { verdicts } =
                self.post(SALES, &Sales { sales: part.into() }).map_err(kept)?;
            if verdicts.len() != part.len() {
                return Err(self.fault("verdicts and sales differ in number").into());
            }
            all.extend(verdicts);
        }
        Ok(all)
    }

    fn bank_authorities(&mut self) -> Result<Vec<Authority>, IssuerError> {
        Ok(self.call::<Authorities>("GET", AUTHORITIES, &[])?.authorities)
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").field("url", &self.url).finish_non_exhaustive()
    }
}
