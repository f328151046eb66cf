//! One request to the host and its answer, over TCP.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use pboc_core::{Explain, Hex};
use pboc_crypto::Key;
use pboc_inspect::{Decoder, decode_log};
use pboc_proto::bank::ResponseCode;
use pboc_proto::bank::iso8583::{MAC, Message};
use pboc_proto::bank::pos::field;

use crate::args::address;
use crate::context::{lang, tr};
use crate::report::{Exit, Failure};

/// The way to the host. Each message has a connection of its own, since many hosts close after one.
pub(super) struct Line {
    pub(super) patience: Duration,
    /// Whether each message is decoded on standard error.
    pub(super) is_shown: bool,
}

/// Why there is no answer that can be trusted.
pub(super) enum Silence {
    /// The host cannot have had the request.
    NotSent(String),
    NoAnswer(String),
    WrongMac,
}

impl Line {
    /// With `mac_key` the request is signed, and an approval must be.
    pub(super) fn exchange(
        &self,
        host: &str,
        mut request: Message,
        mac_key: Option<&Key>,
    ) -> Result<Message, Silence> {
        let signed = mac_key.map_or(Ok(()), |key| request.sign(key));
        let sent = signed.and_then(|()| request.encode());
        let sent = sent.map_err(|error| Silence::NotSent(error.explain(lang())))?;
        let host = address(host).map_err(Silence::NotSent)?;
        let stream = TcpStream::connect_timeout(&host, self.patience);
        let stream = stream.map_err(|error| Silence::NotSent(error.to_string()))?;

        self.show(&sent);
        let bytes = self.converse(stream, &sent).map_err(no_answer)?;
        self.show(&bytes);
        let answer = Message::parse(&bytes);
        let answer = answer.map_err(|error| Silence::NoAnswer(error.explain(lang())))?;
        if !is_answer_to(&answer, &request) {
            let why = tr!("its answer is to another request", "应答与请求不符");
            return Err(Silence::NoAnswer(why));
        }
        // Hosts leave a refusal unsigned.
        let is_forged = |key| code_of(&answer).approves() && !Message::is_signed(&bytes, key);
        if mac_key.is_some_and(is_forged) {
            return Err(Silence::WrongMac);
        }
        Ok(answer)
    }

    fn converse(&self, mut stream: TcpStream, request: &[u8]) -> io::Result<Vec<u8>> {
        let started = Instant::now();
        stream.set_write_timeout(Some(self.patience))?;
        stream.write_all(&[&(request.len() as u16).to_be_bytes()[..], request].concat())?;
        let mut read = |length: usize| {
            let (mut bytes, mut filled) = (vec![0; length], 0);
            while filled < length {
                let left = self.patience.saturating_sub(started.elapsed());
                // A time-out of zero is refused, which ends the wait too.
                stream.set_read_timeout(Some(left)).map_err(|_| io::ErrorKind::TimedOut)?;
                match stream.read(&mut bytes[filled..])? {
                    0 => return Err(io::Error::from(io::ErrorKind::UnexpectedEof)),
                    count => filled += count,
                }
            }
            Ok(bytes)
        };
        loop {
            let length = read(2)?;
            match u16::from_be_bytes([length[0], length[1]]) {
                // A heartbeat.
                0 => {}
                length => return read(length.into()),
            }
        }
    }

    /// The decoder masks the PIN block.
    fn show(&self, message: &[u8]) {
        if !self.is_shown {
            return;
        }
        let log = decode_log(Hex(message).to_string(), Decoder::new(lang()));
        for exchange in log.iter().flat_map(|log| &log.exchanges) {
            let _ = writeln!(io::stderr(), "{exchange}");
        }
    }
}

fn no_answer(error: io::Error) -> Silence {
    Silence::NoAnswer(match error.kind() {
        io::ErrorKind::UnexpectedEof => tr!("it closed the connection", "对方关闭了连接"),
        io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock => tr!("time ran out", "等待超时"),
        _ => error.to_string(),
    })
}

/// An approval of another amount is none, since this terminal offers no partial approval.
fn is_answer_to(answer: &Message, request: &Message) -> bool {
    let differs = |field| request.get(field).zip(answer.get(field)).is_some_and(|(a, b)| a != b);
    // The answer to a settlement may have no field 39.
    let has_verdict = answer.get(field::RESPONSE).is_some() || request.kind == 0x0500;
    answer.kind == request.kind | 0x10
        && has_verdict
        && !differs(field::TRACE)
        && !differs(field::TERMINAL)
        && !(code_of(answer).approves() && differs(field::AMOUNT))
}

pub(super) fn code_of(answer: &Message) -> ResponseCode {
    let code = answer.get(field::RESPONSE).and_then(|code| code.try_into().ok());
    code.map_or(ResponseCode::APPROVED, ResponseCode)
}

/// Whether the host may have booked a request that it seems to refuse. A reversal does no harm.
pub(super) fn is_doubtful_refusal(answer: &Message, mac_key: &Key) -> bool {
    let is_signed = answer.encode().is_ok_and(|bytes| Message::is_signed(&bytes, mac_key));
    match &code_of(answer).0 {
        // The keys are stale, so the host has read nothing.
        b"77" | b"A0" => false,
        // The issuer was late or at fault, or the host approves "with a defect".
        b"68" | b"96" | b"98" | b"A2" | b"A4" | b"A5" | b"A6" => true,
        _ => answer.get(MAC).is_some() && !is_signed,
    }
}

impl Silence {
    pub(super) fn reversal_reason(&self) -> ResponseCode {
        match self {
            Self::WrongMac => ResponseCode(*b"A0"),
            _ => NO_ANSWER,
        }
    }
}

/// The reason for a reversal when nothing else is known.
pub(super) const NO_ANSWER: ResponseCode = ResponseCode(*b"98");

impl From<Silence> for Failure {
    fn from(silence: Silence) -> Self {
        let message = match silence {
            Silence::NotSent(why) => tr!("cannot reach the host: {why}", "无法连接主机：{why}"),
            Silence::NoAnswer(why) => tr!("no answer from the host: {why}", "主机没有应答：{why}"),
            Silence::WrongMac => tr!("the host's answer has a wrong MAC", "主机应答的 MAC 错误"),
        };
        Self::new(Exit::Fault, message)
    }
}

/// A refusal, with what its code means where UnionPay's hosts agree on that.
pub(super) fn refusal(code: ResponseCode) -> Failure {
    let meaning = match &code.0 {
        b"12" => tr!(": not allowed for that transaction", "：无效交易"),
        b"14" => tr!(": unknown card", "：无效卡号"),
        b"22" => tr!(": it has been voided", "：原交易已撤销"),
        b"25" => tr!(": no such sale", "：找不到原交易"),
        b"30" => tr!(": malformed message", "：报文格式错误"),
        b"40" => tr!(": not offered", "：不支持该功能"),
        b"41" | b"43" => tr!(": lost or stolen card", "：挂失卡或被窃卡"),
        b"51" => tr!(": insufficient funds", "：余额不足"),
        b"54" => tr!(": expired card", "：卡片已过期"),
        b"55" => tr!(": wrong PIN", "：密码错误"),
        b"64" => tr!(": the amount does not fit the sale", "：金额与原交易不符"),
        b"75" => tr!(": PIN blocked", "：密码错误次数超限"),
        b"77" | b"A0" => tr!(": run `pboc pos sign-in` again", "：请重新运行 `pboc pos sign-in`"),
        b"97" => tr!(": unknown terminal", "：终端未登记"),
        _ => String::new(),
    };
    let message =
        tr!("the host refused with code {code}{meaning}", "主机拒绝，应答码 {code}{meaning}");
    Failure::new(Exit::Declined, message)
}
