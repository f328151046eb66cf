//! The record behind the sequence diagram, decoded in both languages as it is made.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use pboc_core::{CardLink, Explain, Hex, Lang, LinkError};
use pboc_inspect::{Decoder, Exchange, Party, decode_log};
use pboc_proto::issuer::IssuerError;
use pboc_reader::{Command, frame};
use serde::Serialize;
use serde_json::{Value, json};

use super::bench::lock;
use crate::context::lang;

/// Older rows are dropped.
const MOST_ROWS: usize = 20_000;
const LANGS: [Lang; 2] = [Lang::En, Lang::Zh];

/// Who asks whom.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Route {
    /// The command that the rows below belong to.
    Heading,
    CardOnReader,
    /// In the internet terminal's slot.
    Card,
    Psam,
    Reader,
    Host,
    /// From the processing centre to the internet terminal.
    Iterm,
}

struct Row {
    id: u64,
    route: Route,
    /// A status word, or a sign.
    result: String,
    is_ok: bool,
    names: [String; 2],
    /// As JSON, which takes far less room than its tree.
    details: [String; 2],
}

struct Record {
    rows: VecDeque<Row>,
    last_id: u64,
    decoders: [Decoder; 2],
}

#[derive(Clone)]
pub(super) struct Wire(Arc<Mutex<Record>>);

impl Default for Wire {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(Record {
            rows: VecDeque::new(),
            last_id: 0,
            decoders: LANGS.map(Decoder::new),
        })))
    }
}

fn side() -> usize {
    usize::from(lang() == Lang::Zh)
}

impl Wire {
    /// `first` and `last` tell the page which of its rows are gone.
    pub(super) fn after(&self, id: u64) -> Value {
        let record = lock(&self.0);
        let rows = record.rows.range(record.rows.partition_point(|row| row.id <= id)..);
        let rows: Vec<_> = rows
            .map(|row| json!([row.id, row.route, row.names[side()], row.result, row.is_ok]))
            .collect();
        json!({ "first": record.rows.front().map_or(record.last_id + 1, |row| row.id), "last": record.last_id, "rows": rows })
    }

    pub(super) fn detail(&self, id: u64) -> Value {
        let record = lock(&self.0);
        let row = record
            .rows
            .binary_search_by_key(&id, |row| row.id)
            .ok()
            .map(|index| &record.rows[index]);
        row.and_then(|row| serde_json::from_str(&row.details[side()]).ok())
            .unwrap_or_else(|| json!({ "fields": [] }))
    }

    pub(super) fn clear(&self) {
        lock(&self.0).rows.clear();
    }

    pub(super) fn heading(&self, command: &str) {
        self.push(
            Route::Heading,
            String::new(),
            true,
            LANGS.map(|_| json!({ "name": command, "fields": [] })),
        );
    }

    pub(super) fn watch<L: CardLink>(&self, link: L, route: Route) -> Watched<L> {
        Watched { link, route, wire: self.clone() }
    }

    /// A frame to the reader and its answer. One that carries an APDU is shown as that APDU.
    pub(super) fn frames(&self, sent: &[u8], received: &[u8]) {
        let Some(command) =
            frame::decode(sent).ok().and_then(|(data, _)| Command::parse(data).ok())
        else {
            return;
        };
        let status = received.get(3..5).unwrap_or_default();
        let is_ok = status == [0, 0];
        let shown = match command {
            Command::Apdu(..) if is_ok => return,
            // Its command may hold a PIN.
            Command::Apdu(..) => String::new(),
            _ => format!("> {}\n< {}", Hex(sent), Hex(received)),
        };
        let detail = |lang| {
            let decoded = decode_log(&shown, Decoder::new(lang))
                .ok()
                .and_then(|log| log.exchanges.into_iter().next());
            let mut detail = decoded.map_or_else(
                || json!({ "response": Hex(received).to_string(), "fields": [] }),
                |frames| json!(frames),
            );
            detail["name"] = command.name(lang).into();
            detail
        };
        self.push(Route::Reader, Hex(status).to_string(), is_ok, LANGS.map(detail));
    }

    /// A message to the issuer, named in English and in Chinese.
    pub(super) fn message(
        &self,
        [en, zh]: [&str; 2],
        request: Value,
        answer: Result<Value, &IssuerError>,
    ) {
        let mut fields = fields_of(&request, false);
        fields.extend(answer.iter().flat_map(|answer| fields_of(answer, true)));
        let detail = |lang: Lang| json!({ "name": lang.pick(en, zh), "status": answer.as_ref().err().map(|why| why.explain(lang)), "fields": fields });
        let is_ok = answer.as_ref().is_ok_and(|answer| answer.get("reason").is_none());
        self.push(Route::Host, if is_ok { "OK" } else { "✕" }.into(), is_ok, LANGS.map(detail));
    }

    fn push(&self, route: Route, result: String, is_ok: bool, details: [Value; 2]) {
        let mut record = lock(&self.0);
        record.last_id += 1;
        let names =
            details.each_ref().map(|detail| detail["name"].as_str().unwrap_or_default().into());
        let row = Row {
            id: record.last_id,
            route,
            result,
            is_ok,
            names,
            details: details.map(|detail| detail.to_string()),
        };
        if record.rows.len() == MOST_ROWS {
            record.rows.pop_front();
        }
        record.rows.push_back(row);
    }
}

fn fields_of(value: &Value, in_response: bool) -> Vec<Value> {
    let field = |name: String, value: &Value| {
        let plain = match value {
            Value::Object(_) | Value::Array(_) => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        json!({ "name": name, "raw": plain, "value": "", "in_response": in_response, "fields": fields_of(value, in_response) })
    };
    match value {
        Value::Object(members) => {
            members.iter().map(|(name, value)| field(name.clone(), value)).collect()
        }
        Value::Array(items) => (1..)
            .zip(items)
            .map(|(number, item): (u32, _)| field(number.to_string(), item))
            .collect(),
        _ => Vec::new(),
    }
}

/// A link whose exchanges become rows.
pub(super) struct Watched<L> {
    link: L,
    route: Route,
    wire: Wire,
}

impl<L> Watched<L> {
    fn decode(&self, decode: impl Fn(&mut Decoder, Party) -> Exchange) -> [Value; 2] {
        let party = match self.route {
            Route::Psam => Party::Psam,
            Route::Iterm => Party::Iterm,
            _ => Party::Card,
        };
        lock(&self.wire.0).decoders.each_mut().map(|decoder| json!(decode(decoder, party)))
    }
}

impl<L: CardLink> CardLink for Watched<L> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        let atr = self.link.reset()?;
        self.decode(|decoder, party| decoder.reset(party, &atr));
        Ok(atr)
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let answer = self.link.transmit(command);
        let status = answer.as_ref().ok().and_then(|answer| answer.last_chunk::<2>().copied());
        let details =
            self.decode(|decoder, party| decoder.exchange(party, command, answer.as_deref().ok()));
        let result = status.map_or_else(|| "✕".into(), |word| Hex(&word).to_string());
        self.wire.push(self.route, result, matches!(status, Some([0x90, 0] | [0x61, _])), details);
        answer
    }
}
