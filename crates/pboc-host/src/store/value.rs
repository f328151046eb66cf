//! How Rust values become columns, and back. Both databases hold only integers, text and bytes.

use pboc_core::{Amount, Date, DateTime, Total, bcd};
use pboc_crypto::{Cipher, Mac};
use pboc_proto::ecard::{EnterpriseId, SubApplication, Trace};
use pboc_proto::issuer::{Decline, Doubt};
use pboc_proto::secure::Mode;
use pboc_proto::{
    CardRandom, Counter, IssuerId, KeyVersion, Limit, Serial, TerminalId, TransactionType,
};
use pboc_proto::{bank, purse};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Value<'a> {
    Null,
    Integer(i64),
    Text(&'a str),
    Blob(&'a [u8]),
}

/// What a statement can take as a parameter.
pub(crate) trait Param {
    fn value(&self) -> Value<'_>;
}

/// What a column can be read as.
pub(crate) trait Column: Sized {
    fn read(value: Value<'_>) -> Option<Self>;
}

/// Makes a type a [`Param`] and a [`Column`], given the conversion each way.
macro_rules! column {
    ($name:ty, $variant:ident, |$own:pat_param| $to:expr, |$stored:pat_param| $from:expr) => {
        impl $crate::store::Param for $name {
            fn value(&self) -> $crate::store::Value<'_> {
                let $own = self;
                $crate::store::Value::$variant($to)
            }
        }

        impl $crate::store::Column for $name {
            fn read(value: $crate::store::Value<'_>) -> Option<Self> {
                let $crate::store::Value::$variant($stored) = value else { return None };
                $from
            }
        }
    };
}
pub(crate) use column;

/// Declares an enum that is stored as the given words.
macro_rules! stored_enum {
    ($(#[$meta:meta])* $vis:vis enum $name:ident {
        $($(#[$variant_meta:meta])* $variant:ident = $word:literal,)+
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        $vis enum $name {
            $($(#[$variant_meta])* #[serde(rename = $word)] $variant,)+
        }

        impl $name {
            /// The word for it in the ledger and in JSON.
            $vis const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        $crate::store::column!($name, Text, |own| own.name(), |word| match word {
            $($word => Some(Self::$variant),)+
            _ => None,
        });
    };
}
pub(crate) use stored_enum;

column!(i64, Integer, |n| *n, |n| Some(n));
column!(u32, Integer, |n| (*n).into(), |n| n.try_into().ok());
column!(u64, Integer, |n| n.cast_signed(), |n| n.try_into().ok());
column!(String, Text, |text| text, |text| Some(text.into()));
column!(Vec<u8>, Blob, |bytes| bytes, |bytes| Some(bytes.into()));
column!(Amount, Integer, |a| a.fen().into(), |n| n.try_into().ok().map(Self::from_fen));
column!(Total, Integer, |total| total.fen(), |n| Some(Self::from_fen(n)));
column!(Counter, Integer, |counter| counter.0.into(), |n| n.try_into().ok().map(Self));
column!(KeyVersion, Integer, |version| version.0.into(), |n| n.try_into().ok().map(Self));
column!(TransactionType, Integer, |kind| kind.0.into(), |n| n.try_into().ok().map(Self));
column!(Cipher, Text, |cipher| cipher.name(), |name| name.parse().ok());
column!(Serial, Blob, |serial| &serial.0, |bytes| bytes.try_into().ok().map(Self));
column!(IssuerId, Blob, |issuer| &issuer.0, |bytes| bytes.try_into().ok().map(Self));
column!(CardRandom, Blob, |random| &random.0, |bytes| bytes.try_into().ok().map(Self));
column!(Mac, Blob, |mac| &mac.0, |bytes| bytes.try_into().ok().map(Self));
column!(TerminalId, Integer, |id| big_endian(&id.0), |n| Some(Self(low_bytes(n))));
column!(Date, Integer, |date| decimal(&date.0), |n| from_decimal(n).map(Self));
column!(DateTime, Integer, |at| decimal(&at.0), |n| from_decimal(n).map(Self));
column!(EnterpriseId, Integer, |id| big_endian(&id.0), |n| Some(Self(low_bytes(n))));
column!(SubApplication, Integer, |index| index.0.into(), |n| n.try_into().ok().map(Self));
column!(Trace, Integer, |trace| big_endian(&trace.0), |n| Some(Self(low_bytes(n))));
column!(bool, Integer, |flag| (*flag).into(), |n| Some(n != 0));
column!(Decline, Text, |reason| reason.code(), |code| Some(Self::from_code(code)));

const DOUBTS: [(Doubt, &str); 5] = [
    (Doubt::LoggedWithoutProof, "logged_without_proof"),
    (Doubt::NoEvidence, "no_evidence"),
    (Doubt::WrongProof, "wrong_proof"),
    (Doubt::CardNeverReturned, "card_never_returned"),
    (Doubt::Reset, "reset"),
];

column!(
    Doubt,
    Text,
    |doubt| DOUBTS.iter().find(|row| row.0 == *doubt).map_or("no_evidence", |row| row.1),
    |word| DOUBTS.iter().find(|row| row.1 == word).map(|row| row.0)
);

column!(purse::Transaction, Integer, |kind| kind.code().0.into(), |code| {
    Self::from_code(TransactionType(code.try_into().ok()?))
});

column!(Limit, Integer, |limit| limit.amount().fen().into(), |fen| {
    Self::new(Amount::from_fen(fen.try_into().ok()?))
});

column!(Mode, Text, |mode| mode.name(), |word| {
    [Mode::ChallengeIv, Mode::SessionKey].into_iter().find(|mode| mode.name() == word)
});

column!(bank::Transaction, Integer, |kind| kind.code().0.into(), |code| {
    Self::from_code(TransactionType(code.try_into().ok()?))
});

/// Up to seven bytes as a number.
pub(crate) fn big_endian(bytes: &[u8]) -> i64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | i64::from(byte))
}

pub(crate) fn low_bytes<const N: usize>(number: i64) -> [u8; N] {
    std::array::from_fn(|i| number.to_be_bytes()[8 - N + i])
}

/// A BCD date or time as the number that people would write. A MAC covers whatever bytes a
/// terminal sent, so those that are not BCD are kept too, as a negative number.
pub(crate) fn decimal(bytes: &[u8]) -> i64 {
    bcd::decode(bytes).map_or_else(|| -big_endian(bytes), u64::cast_signed)
}

pub(crate) fn from_decimal<const N: usize>(number: i64) -> Option<[u8; N]> {
    u64::try_from(number).map_or_else(|_| number.checked_neg().map(low_bytes), bcd::encode)
}

impl Param for &str {
    fn value(&self) -> Value<'_> {
        Value::Text(self)
    }
}

impl<T: Param> Param for Option<T> {
    fn value(&self) -> Value<'_> {
        self.as_ref().map_or(Value::Null, T::value)
    }
}

impl<T: Column> Column for Option<T> {
    fn read(value: Value<'_>) -> Option<Self> {
        if value == Value::Null { Some(None) } else { T::read(value).map(Some) }
    }
}

impl Param for Value<'_> {
    fn value(&self) -> Value<'_> {
        *self
    }
}

/// A value that is stored as JSON.
pub(crate) struct Json<T>(pub(crate) T);

impl<T: serde::de::DeserializeOwned> Column for Json<T> {
    fn read(value: Value<'_>) -> Option<Self> {
        let Value::Text(json) = value else { return None };
        serde_json::from_str(json).ok().map(Self)
    }
}
