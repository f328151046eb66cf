//! The words that logs put beside their bytes.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    Command,
    Response,
}

pub(super) fn direction_of(word: &str) -> Option<Direction> {
    // Most words of a log are dates and times.
    if !word.contains(char::is_alphabetic) {
        return None;
    }
    let has = |list: &[&str]| contains_any(word, list);
    if has(RECEIVED) || matches!(word, "rx" | "r" | "res" | "ret") || STATUS.contains(&word) {
        return Some(Direction::Response);
    }
    (has(SENT) || matches!(word, "tx" | "c" | "req")).then_some(Direction::Command)
}

const SENT: &[&str] = &[
    "send", "sent", "command", "capdu", "c-apdu", "cmd", "request", "outgoing", "transmit", "发",
    "命令", "指令", "请求",
];
const RECEIVED: &[&str] = &[
    "recv", "receiv", "resp", "rapdu", "r-apdu", "rsp", "answer", "reply", "incoming", "收",
    "返回", "响应", "应答", "回复",
];
pub(super) const CARDS: &[&str] = &["picc", "icc", "card", "tag", "tags", "卡", "卡片"];
pub(super) const TERMINALS: &[&str] =
    &["pcd", "ifd", "rdr", "reader", "terminal", "term", "pos", "终端", "读卡器"];
pub(super) const STATUS: &[&str] =
    &["sw", "sw1", "sw2", "sw12", "sw1sw2", "status", "状态", "状态字", "状态码"];
pub(super) const PARTS: &[&str] = &["ins", "p1", "p2", "p3", "lc", "le", "data"];
/// Before a short number, which may be in hex.
pub(super) const SIZES: &[&str] = &["len", "length", "size", "pid", "tid", "slot", "长度"];
pub(super) const UNITS: &[&str] = &[
    "byte",
    "bytes",
    "s",
    "ms",
    "us",
    "ns",
    "µ",
    "μ",
    "sec",
    "secs",
    "msec",
    "msecs",
    "usec",
    "usecs",
    "nsec",
    "seconds",
    "millis",
    "milliseconds",
    "microseconds",
    "nanoseconds",
    "ticks",
    "etu",
    "字节",
    "个字节",
    "秒",
    "毫秒",
    "微秒",
    "纳秒",
];

/// Whether a decimal number after this word is a time, a count or an identifier.
pub(super) fn names_number(word: &str) -> bool {
    const NAMES: &[&str] = &[
        "time",
        "timestamp",
        "ts",
        "elapsed",
        "took",
        "cost",
        "duration",
        "latency",
        "rtt",
        "ms",
        "us",
        "thread",
        "seq",
        "id",
        "line",
    ];
    // The end of `pool-1-thread` and of `elapsed_ms`, but not a unit that is a word of its own.
    let last = word.rsplit(['-', '_']).next().unwrap_or_default();
    (NAMES.contains(&last) && !UNITS.contains(&word))
        || SIZES.contains(&word)
        || ["时间", "时间戳", "耗时", "用时", "线程", "进程"].iter().any(|end| word.ends_with(end))
}

/// Whether the word names a data field, of a command or of an answer.
pub(super) fn names_data(word: &str) -> bool {
    matches!(word, "out" | "output" | "body" | "payload" | "输出" | "内容")
        || word.ends_with("data")
        || word.starts_with("data")
        || word.ends_with("数据")
        || word.ends_with("数据域")
}

/// Whether the word says that a command is sent a second time.
pub(super) fn names_retry(word: &str) -> bool {
    contains_any(word, &["retr", "resen", "again", "重"])
}

/// Words are short, and for them this is several times as fast as `str::contains`.
fn contains_any(word: &str, parts: &[&str]) -> bool {
    let word = word.as_bytes();
    let is_at = |at: usize, part: &[u8]| word[at] == part[0] && word[at..].starts_with(part);
    (0..word.len()).any(|at| parts.iter().any(|part| is_at(at, part.as_bytes())))
}
