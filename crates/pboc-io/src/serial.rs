//! A serial port, as the line to a Q/CUP 019 reader or terminal.

use std::{
    io::{self, Read, Write},
    time::{Duration, Instant},
};

use pboc_core::{Explain, Lang, LinkError, explained_error, say, text};
use pboc_reader::{Baud, Port};

/// Longer than the longest frame takes at the lowest speed.
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);

/// Eight data bits, no parity, one stop bit and no flow control (Q/CUP 019, 7.1).
///
/// It needs no modem line, so it works on a pseudo-terminal too.
pub struct SerialPort {
    port: Box<dyn serialport::SerialPort>,
    name: String,
    baud: Baud,
    opened: Instant,
}

impl SerialPort {
    /// Opens a port such as `/dev/ttyUSB0` or `COM3`, and locks it against other programs.
    pub fn open(name: &str, baud: Baud) -> Result<Self, LinkError> {
        let open = |rate| serialport::new(name, rate).open();
        let port = open(baud.bits_per_second())
            // macOS refuses to give a pseudo-terminal a speed, and 0 asks for none.
            .or_else(|error| match cfg!(target_os = "macos") && name.starts_with("/dev/ttys") {
                true => open(0),
                false => Err(error),
            })
            .map_err(|error| SerialError::opening(name, &error))?;
        Ok(Self { port, name: name.into(), baud, opened: Instant::now() })
    }

    /// The names of this computer's serial ports.
    pub fn list() -> Vec<String> {
        let ports = serialport::available_ports().unwrap_or_default();
        let mut names: Vec<_> = ports.into_iter().map(|port| port.port_name).collect();
        names.sort();
        names
    }

    fn attempt<T>(
        &mut self,
        timeout: Duration,
        action: impl FnOnce(&mut dyn serialport::SerialPort) -> io::Result<T>,
    ) -> Result<T, LinkError> {
        let result = self.port.set_timeout(timeout).map_err(io::Error::from);
        result.and_then(|()| action(&mut *self.port)).map_err(|error| lost(&self.name, &error))
    }
}

impl Port for SerialPort {
    fn write(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        self.attempt(WRITE_TIMEOUT, |port| port.write_all(bytes))
    }

    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, LinkError> {
        use io::ErrorKind::{Interrupted, TimedOut};
        self.attempt(timeout, |port| match Read::read(port, buffer) {
            Err(error) if matches!(error.kind(), TimedOut | Interrupted) => Ok(0),
            Ok(0) if cfg!(unix) && !buffer.is_empty() => Err(io::ErrorKind::BrokenPipe.into()),
            other => other,
        })
    }

    fn set_baud(&mut self, baud: Baud) -> Result<(), LinkError> {
        self.attempt(WRITE_TIMEOUT, |port| {
            Write::flush(port)?;
            Ok(port.set_baud_rate(baud.bits_per_second())?)
        })?;
        self.baud = baud;
        Ok(())
    }

    fn baud(&self) -> Baud {
        self.baud
    }

    fn now(&self) -> Duration {
        self.opened.elapsed()
    }
}

/// The error for a port that worked and no longer does.
pub(crate) fn lost(name: &str, error: &io::Error) -> LinkError {
    LinkError::device(&SerialError { name: name.into(), cause: Cause::Lost(error.to_string()) })
}

#[derive(Debug)]
struct SerialError {
    name: String,
    cause: Cause,
}

#[derive(Debug)]
enum Cause {
    Missing,
    Forbidden,
    Unavailable(String),
    Unusable(String),
    Lost(String),
}

impl SerialError {
    fn opening(name: &str, error: &serialport::Error) -> LinkError {
        let cause = match error.kind() {
            serialport::ErrorKind::Io(io::ErrorKind::NotFound) => Cause::Missing,
            serialport::ErrorKind::Io(io::ErrorKind::PermissionDenied) => Cause::Forbidden,
            serialport::ErrorKind::NoDevice => Cause::Unavailable(error.to_string()),
            _ => Cause::Unusable(error.to_string()),
        };
        LinkError::device(&Self { name: name.into(), cause })
    }
}

impl Explain for SerialError {
    fn explain(&self, lang: Lang) -> String {
        let name = text::printable(&self.name);
        match &self.cause {
            Cause::Missing => say!(
                lang,
                "there is no serial port {name}: plug the reader in, or see `pboc readers`",
                "串口 {name} 不存在，请接上读写器，或用 `pboc readers` 查看"
            ),
            Cause::Forbidden => say!(
                lang,
                "you may not open {name}: join the group that owns it, usually dialout",
                "无权打开 {name}，请加入其所属的用户组（通常是 dialout）"
            ),
            Cause::Unavailable(cause) => say!(
                lang,
                "{name} is in use or unplugged: close any program that has it open ({cause})",
                "{name} 被占用或未连接，请关闭正在使用它的程序（{cause}）"
            ),
            Cause::Unusable(cause) => {
                say!(
                    lang,
                    "{name} is not a usable serial port: {cause}",
                    "{name} 不是可用的串口：{cause}"
                )
            }
            Cause::Lost(cause) => say!(
                lang,
                "the line on {name} broke: check the cable ({cause})",
                "{name} 的线路中断，请检查连线（{cause}）"
            ),
        }
    }
}

explained_error!(SerialError);
