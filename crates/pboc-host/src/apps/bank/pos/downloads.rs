//! What a terminal fetches before it can sell: CA keys, AID parameters and its own parameters.

use pboc_core::{Amount, Date, text, tlv};
use pboc_proto::TerminalId;
use pboc_proto::bank::pos::download::{self, NOTHING, Parameter, WHOLE};
use pboc_proto::bank::{AID_PREFIX, Objects, amount_digits, tags};

use crate::error::Result;
use crate::scheme::Host;

/// The scheme's CA key does not expire. Terminals keep two digits of the year.
const KEY_EXPIRY: Date = Date([0x20, 0x49, 0x12, 0x31]);
/// The last byte of the AIDs of debit, credit, quasi-credit and electronic cash.
const PRODUCTS: [u8; 4] = [0x01, 0x02, 0x03, 0x06];
/// The most that electronic cash may hold. The card's own limit for one purchase still applies.
const CASH_LIMIT: Amount = Amount::from_fen(100_000);

impl Host {
    pub(super) fn list_keys(&self, asked: &[u8]) -> Result<Vec<u8>> {
        let entry = self.downloadable_key()?.only(&[
            tags::TERMINAL_AID,
            download::KEY_INDEX,
            download::KEY_EXPIRY,
        ]);
        Ok(list(asked, &[entry.encode()]))
    }

    pub(super) fn fetch_key(&self, asked: &[u8]) -> Result<Vec<u8>> {
        let (key, asked) = (self.downloadable_key()?, Objects::parse(asked).unwrap_or_default());
        let name = [tags::TERMINAL_AID, download::KEY_INDEX];
        if asked.only(&name) != key.only(&name) {
            return Ok(vec![NOTHING]);
        }
        Ok([vec![WHOLE], key.encode()].concat())
    }

    /// The RSA key only: a terminal that cannot take an SM2 key fails the whole download, and every
    /// card of the scheme has RSA.
    fn downloadable_key(&self) -> Result<Objects> {
        Ok(download::key_objects(&self.rsa_authority()?, KEY_EXPIRY))
    }

    /// It leaves out telephone numbers and the like, which the terminal then keeps as they are.
    pub(super) fn terminal_parameters(&self, terminal: TerminalId) -> Result<Vec<u8>> {
        let mut field = Vec::new();
        // A terminal for magnetic stripe and chip cards.
        Parameter::APPLICATION_TYPE.put(&mut field, b"60");
        Parameter::TIME_OUT.put(&mut field, b"60");
        Parameter::REDIALS.put(&mut field, b"3");
        Parameter::TIPS.put(&mut field, b"0");
        // A completion is made when the cardholder has gone.
        Parameter::KEYED_NUMBERS.put(&mut field, b"1");
        Parameter::SIGNS_OUT.put(&mut field, b"1");
        let sql = "SELECT name FROM merchants
                   WHERE id = (SELECT merchant FROM terminals WHERE terminals.id = ?1)";
        if let Some(name) = self.store().look_up::<String>(sql, &[&terminal])? {
            Parameter::MERCHANT_NAME.put(&mut field, &printable_name(&name));
        }
        Parameter::RESENDS.put(&mut field, b"3");
        Ok(field)
    }
}

/// As much of a name as fits in GBK, without half a character.
fn printable_name(name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    for character in name.chars() {
        let encoded = text::to_gbk(&character.to_string()).unwrap_or_else(|_| b"?".into());
        if bytes.len() + encoded.len() > Parameter::MERCHANT_NAME.length() {
            break;
        }
        bytes.extend(encoded);
    }
    bytes
}

fn aids() -> [Vec<u8>; 4] {
    PRODUCTS.map(|product| [AID_PREFIX, &[product]].concat())
}

pub(super) fn list_aids(asked: &[u8]) -> Vec<u8> {
    list(asked, &aids().map(|aid| tlv::encode(tags::TERMINAL_AID, &aid)))
}

/// Electronic cash pays offline, and all else goes online. The action codes are UnionPay's usual.
pub(super) fn fetch_aid(asked: &[u8]) -> Vec<u8> {
    let asked = tlv::find(asked, tags::TERMINAL_AID).ok().flatten();
    let Some(aid) = aids().into_iter().find(|aid| asked == Some(aid)) else { return vec![NOTHING] };
    let cash_limit = amount_digits(CASH_LIMIT);
    let parameters = Objects::from([
        (tags::TERMINAL_AID, &aid[..]),
        (download::SELECTION, &[0x00]),
        (tags::CARD_VERSION, &[0x00, 0x30]),
        (download::ACTION_DEFAULT, &[0xD8, 0x40, 0x00, 0xA8, 0x00]),
        (download::ACTION_ONLINE, &[0xD8, 0x40, 0x04, 0xF8, 0x00]),
        (download::ACTION_DENIAL, &[0x00, 0x10, 0x00, 0x00, 0x00]),
        (tags::FLOOR_LIMIT, &[0; 4]),
        (download::RANDOM_THRESHOLD, &[0; 4]),
        (download::RANDOM_MOST, &[0x99]),
        (download::RANDOM_TARGET, &[0x99]),
        (download::DEFAULT_DDOL, &[0x9F, 0x37, 0x04]),
        (download::ONLINE_PIN, &[0x01]),
        (tags::TERMINAL_CASH_LIMIT, &cash_limit),
        (download::CONTACTLESS_FLOOR, &cash_limit),
        (download::CONTACTLESS_LIMIT, &[0x99; 6]),
        (download::CONTACTLESS_CVM_LIMIT, &cash_limit),
    ]);
    [vec![WHOLE], parameters.encode()].concat()
}

/// The entries that the terminal has not had yet. It says how many it has, after a 1.
fn list(asked: &[u8], entries: &[Vec<u8>]) -> Vec<u8> {
    let received = asked.get(1..3).and_then(|count| str::from_utf8(count).ok()?.parse().ok());
    match entries.get(received.unwrap_or(0)..) {
        None | Some([]) => vec![NOTHING],
        Some(rest) => [vec![WHOLE], rest.concat()].concat(),
    }
}
