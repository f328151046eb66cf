//! The console as the terminal's keypad.

use std::io::{self, Read};
use std::sync::mpsc::{self, Receiver};

use pboc_iterm::{Interface, Key};

use crate::args::await_foreground;
use crate::context::tr;

/// What the person at the console does.
#[derive(Clone, Copy)]
pub(super) enum Act {
    Press(Key),
    /// `None` takes the card away.
    Present(Option<Interface>),
    Quit,
}

pub(super) fn help() -> String {
    tr!(
        "Keys: 0-9 and . | Enter confirms | Backspace clears | c cancels | b balance | i inserts, t taps, r removes the card | q quits",
        "按键：0-9 和 . | 回车确认 | 退格清除 | c 取消 | b 余额 | i 插卡，t 挥卡，r 取卡 | q 退出"
    )
}

fn act_of(byte: u8) -> Option<Act> {
    Some(match byte.to_ascii_lowercase() {
        b'\n' => Act::Press(Key::Confirm),
        0x08 | 0x7F => Act::Press(Key::Clear),
        b'c' | 0x1B => Act::Press(Key::Cancel),
        b'b' => Act::Press(Key::Balance),
        b'i' => Act::Present(Some(Interface::Contact)),
        b't' => Act::Present(Some(Interface::Contactless)),
        b'r' => Act::Present(None),
        b'q' | 0x03 => Act::Quit,
        other => Act::Press(Key::typed(other.into())?),
    })
}

/// Reads single keys until standard input ends, which does not stop the terminal.
pub(super) fn listen() -> Receiver<Act> {
    let (sender, acts) = mpsc::sync_channel(0);
    std::thread::spawn(move || {
        await_foreground();
        let mut quiet = Some(Quiet::begin());
        for act in io::stdin().lock().bytes().map_while(Result::ok).filter_map(act_of) {
            // The console must be as it was before the program ends.
            quiet.take_if(|_| matches!(act, Act::Quit));
            if sender.send(act).is_err() {
                return;
            }
        }
    });
    acts
}

/// While it lives the console does not echo, since a PIN is typed there.
struct Quiet(#[cfg(unix)] Option<rustix::termios::Termios>);

impl Quiet {
    #[cfg(unix)]
    fn begin() -> Self {
        use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
        Self(tcgetattr(io::stdin()).ok().inspect(|before| {
            let mut modes = before.clone();
            modes.local_modes.remove(LocalModes::ECHO | LocalModes::ICANON | LocalModes::ISIG);
            let _ = tcsetattr(io::stdin(), OptionalActions::Now, &modes);
        }))
    }

    #[cfg(not(unix))]
    fn begin() -> Self {
        Self()
    }
}

impl Drop for Quiet {
    fn drop(&mut self) {
        #[cfg(unix)]
        if let Some(before) = &self.0 {
            let _ = rustix::termios::tcsetattr(
                io::stdin(),
                rustix::termios::OptionalActions::Now,
                before,
            );
        }
    }
}
