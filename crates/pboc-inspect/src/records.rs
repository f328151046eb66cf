//! The records that gates and lanes write in a composite purchase, and the codes in them.
//!
//! The layouts follow public programs of gates, lanes and card readers.

use pboc_core::wire::{Part, Wire};
use pboc_core::{Amount, Date, DateTime, layout, wire_as};
use pboc_proto::Sfi;
use pboc_proto::purse::LogRecord;

use crate::Scheme;
use crate::exchange::Name;

/// City Union's composite records.
const INTERCITY_FILE: Sfi = Sfi(0x17);
/// A toll card's composite records.
pub(crate) const TOLL_FILE: Sfi = Sfi(0x19);
/// T-Union's composite records, and City Union's log of loads.
pub(crate) const STAGE_FILE: Sfi = Sfi(0x1A);
/// T-Union's log of trips.
pub(crate) const TRIP_FILE: Sfi = Sfi(0x1E);
pub(crate) const COMPOSITE_FILES: [Sfi; 3] = [INTERCITY_FILE, TOLL_FILE, STAGE_FILE];

const T_UNION_TAG: u8 = 0x27;
const INTERCITY_TAG: u8 = 0x09;
const TOLL_TAG: u8 = 0xAA;
const BEIJING_SECONDS: i64 = 8 * 3600;

/// Declares a code of one byte, with the names of its values.
macro_rules! codes {
    ($($(#[$doc:meta])* $code:ident { $($value:pat => ($en:literal, $zh:literal),)+ })+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) struct $code(u8);

        wire_as!($code, u8, |code| code.0, $code);

        impl $code {
            pub(crate) fn name(self) -> Name {
                match self.0 {
                    $($value => ($en, $zh),)+
                    _ => ("other", "其他"),
                }
            }
        }
    )+};
}

codes! {
    /// What a record of file 1E is for. The purse and electronic cash have a code each.
    TripKind {
        0x01 | 0x03 => ("entry", "进站"),
        0x02 | 0x05 | 0x06 => ("single fare", "单次乘车"),
        0x04 => ("exit", "出站"),
        0x07 | 0x08 => ("fare adjustment", "补票"),
        0x09 | 0x0A => ("load", "充值"),
    }

    /// A mode of transport, which is also the number of its record in file 1A.
    Transport {
        0x01 => ("metro", "地铁"),
        0x02 => ("bus", "公交"),
        0x03 => ("water bus", "水上巴士"),
        0x04 => ("taxi", "出租车"),
        0x05 => ("hire car", "租赁汽车"),
        0x06 => ("bicycle", "公共自行车"),
        0x07 => ("parking", "停车"),
        0x08 => ("coach", "长途客运"),
        0x09 => ("ferry", "轮渡"),
        0x0A => ("intercity rail", "城际铁路"),
        0x0B => ("air", "民航"),
        0x0C => ("highway", "高速公路"),
        0x0D => ("discounts", "优惠信息"),
        0x0E => ("suburban rail", "市域铁路"),
        0x0F => ("charging post", "充电桩"),
        0x12 => ("inspection", "稽查"),
    }

    /// Whether a composite purchase may write the record.
    Lock {
        0x00 => ("open", "未锁定"),
        0x01 => ("locked", "已锁定"),
    }

    /// How a T-Union record's fare is taken.
    Charging {
        0x01 => ("composite purchase", "复合消费"),
        0x02 => ("pre-authorised", "预授权"),
    }

    /// Where the holder of a T-Union card is.
    StageState {
        0x00 => ("new", "初始"),
        0x01 => ("in", "已进站或上车"),
        0x02 => ("out", "已出站或下车"),
    }

    /// Which way a bus goes.
    Direction {
        0xAB => ("up", "上行"),
        0xBA => ("down", "下行"),
    }

    /// The last lane that a toll card passed.
    LaneState {
        0x01 => ("manual entry", "人工入口"),
        0x02 => ("manual exit", "人工出口"),
        0x03 => ("ETC entry", "ETC 入口"),
        0x04 => ("ETC exit", "ETC 出口"),
        0x05 => ("manual open road", "人工开放式"),
        0x06 => ("ETC open road", "ETC 开放式"),
    }
}

/// A bus's number, as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Vehicle([u8; 8]);

wire_as!(Vehicle, [u8; 8], |vehicle| vehicle.0, Vehicle);

/// Seconds since 1970 began in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UnixTime(u32);

wire_as!(UnixTime, u32, |time| time.0, UnixTime);

impl UnixTime {
    /// `None` for the filling of a new record.
    pub(crate) fn in_beijing(self) -> Option<DateTime> {
        if self.0 == 0 || self.0 == u32::MAX {
            return None;
        }
        Date::new(1970, 1, 1)?.at(0, 0, 0)?.plus_seconds(i64::from(self.0) + BEIJING_SECONDS)
    }
}

layout! {
    /// Where a trip's gate or bus was.
    pub struct Stop {
        line: [u8; 2],
        stop: [u8; 2],
        operator: [u8; 2],
        reserved: u8,
    }

    /// The start of a record of a T-Union card's file 1E.
    pub struct TripRecord {
        trip_kind: TripKind,
        terminal: [u8; 8],
        mode: Transport,
        station: Stop,
        amount: Amount,
        balance: Amount,
        at: DateTime,
        city: [u8; 2],
        acquirer: [u8; 8],
    }

    /// The start of most composite records.
    pub struct Head {
        tag: u8,
        length: u8,
        lock: Lock,
    }

    /// The start of every record of a T-Union card's file 1A.
    pub struct StageHead {
        tag: u8,
        mode: Transport,
        length: u8,
        valid: u8,
        charging: Charging,
        lock: Lock,
        record_serial: [u8; 8],
        state: StageState,
    }

    /// The start of T-Union's record 2701. The rest is the operator's.
    pub struct MetroRecord {
        head: StageHead,
        entry_city: [u8; 2],
        exit_city: [u8; 2],
        entry_acquirer: [u8; 8],
        exit_acquirer: [u8; 8],
        entry_station: [u8; 8],
        exit_station: [u8; 8],
        entry_terminal: [u8; 8],
        exit_terminal: [u8; 8],
        entry_at: DateTime,
        exit_at: DateTime,
        deposit: Amount,
        entry_line: u8,
        exit_line: u8,
        entry_amount: Amount,
        entry_balance: Amount,
        exit_amount: Amount,
    }

    /// The start of T-Union's record 2702.
    pub struct BusRecord {
        head: StageHead,
        entry_city: [u8; 2],
        entry_acquirer: [u8; 8],
        entry_operator: [u8; 2],
        entry_line: [u8; 2],
        entry_station: u8,
        entry_vehicle: Vehicle,
        entry_terminal: [u8; 8],
        entry_at: DateTime,
        deposit: Amount,
        direction: Direction,
        exit_city: [u8; 2],
        exit_acquirer: [u8; 8],
        exit_operator: [u8; 2],
        exit_line: [u8; 2],
        exit_station: u8,
        exit_vehicle: Vehicle,
        exit_terminal: [u8; 8],
        exit_at: DateTime,
        exit_amount: Amount,
        distance: [u8; 2],
    }

    /// The start of a toll card's record AA.
    pub struct TollRecord {
        head: Head,
        network: [u8; 2],
        stop: [u8; 2],
        lane: u8,
        at: UnixTime,
        vehicle_class: u8,
        state: LaneState,
        route: [u8; 9],
        collector: [u8; 3],
        shift: u8,
        plate: [u8; 12],
    }
}

/// What a record of a transit or toll file is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Trip,
    /// In City Union's file 1A.
    Load,
    Stage(Transport),
    Toll,
    Intercity,
    /// A composite record of which only the head is known.
    Other,
}

impl Kind {
    /// By the record itself where it can: a log may begin after its SELECT, and three schemes
    /// share the purse's name.
    pub(crate) fn of(scheme: Scheme, file: Sfi, record: &[u8]) -> Option<Self> {
        let has_own_length =
            record.get(1).is_some_and(|&length| usize::from(length) + 2 == record.len());
        let may_log_loads = !matches!(scheme, Scheme::TUnion | Scheme::Bank);
        let is_load = LogRecord::from_wire(record).is_some_and(|load| load.at.is_valid());
        Some(match (file, record) {
            (TRIP_FILE, _) if record.len() >= TripRecord::LEN => Self::Trip,
            (STAGE_FILE, _) if may_log_loads && is_load => Self::Load,
            (STAGE_FILE, &[T_UNION_TAG, mode, ..]) if !has_own_length => {
                Self::Stage(Transport(mode))
            }
            _ if scheme == Scheme::Bank || record.first() == Some(&0x70) => return None,
            (TOLL_FILE, [TOLL_TAG, ..]) => Self::Toll,
            (INTERCITY_FILE, [INTERCITY_TAG, ..]) => Self::Intercity,
            _ if COMPOSITE_FILES.contains(&file) && has_own_length => Self::Other,
            _ => return None,
        })
    }

    pub(crate) fn layout(self) -> &'static [Part] {
        match self {
            Self::Trip => TripRecord::PARTS,
            Self::Load => LogRecord::PARTS,
            Self::Stage(Transport(0x01)) => MetroRecord::PARTS,
            Self::Stage(Transport(0x02)) => BusRecord::PARTS,
            Self::Stage(_) => StageHead::PARTS,
            Self::Toll => TollRecord::PARTS,
            Self::Intercity | Self::Other => Head::PARTS,
        }
    }

    pub(crate) fn name(self) -> Name {
        match self {
            Self::Trip => ("trip", "行程"),
            Self::Load => ("load", "圈存"),
            Self::Stage(mode) => mode.name(),
            Self::Toll => ("toll road", "收费公路"),
            Self::Intercity => ("intercity trip", "互联互通"),
            Self::Other => ("composite record", "复合应用记录"),
        }
    }

    /// Whether the record is as it was issued: open, with only filling after its lock flag.
    pub(crate) fn is_unused(self, record: &[u8]) -> bool {
        let lock_at = if matches!(self, Self::Stage(_)) { 5 } else { Head::LEN - 1 };
        matches!(record.get(lock_at..), Some([0x00, body @ ..]) if is_filling(body))
    }
}

/// Whether the bytes are all 00 or all FF.
pub(crate) fn is_filling(bytes: &[u8]) -> bool {
    [0x00, 0xFF].iter().any(|filler| bytes.iter().all(|byte| byte == filler))
}

/// Where a layout has the field of this name.
pub(crate) fn place_of(layout: &[Part], name: &str) -> std::ops::Range<usize> {
    let start = layout.iter().take_while(|part| part.name != name).map(|part| part.len).sum();
    let length = layout.iter().find(|part| part.name == name).map_or(0, |part| part.len);
    start..start + length
}
