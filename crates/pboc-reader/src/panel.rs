//! The lights, buzzer and display in each state (Q/CUP 019, 5.1 and Table 2).

use alloc::string::String;
use core::time::Duration;

use pboc_core::{Amount, Explain, Lang, say};

use crate::{Beep, Leds, Message, Notice, Slot};

/// How long the lamp test of a start or a soft reset lasts, unless a command ends it.
const LAMP_TEST: Duration = Duration::from_millis(300);
/// How long a result stays up (transition 6).
const RESULT: Duration = Duration::from_secs(3);

/// The states of Table 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    Off,
    /// Transitions 1 and 2: power has come, or a soft reset.
    Starting,
    Idle,
    /// Looking for a card to activate.
    Searching,
    Processing,
    Succeeded,
    Failed,
    /// The self-test failed: the table's unknown state, which only a reset ends.
    Alarm,
}

impl Explain for State {
    fn explain(&self, lang: Lang) -> String {
        let (en, zh) = match self {
            Self::Off => ("off", "关机"),
            Self::Starting => ("starting", "启动"),
            Self::Idle => ("idle", "空闲"),
            Self::Searching => ("searching", "寻卡"),
            Self::Processing => ("processing", "交易处理"),
            Self::Succeeded => ("succeeded", "交易成功"),
            Self::Failed => ("failed", "交易失败"),
            Self::Alarm => ("alarm", "报警"),
        };
        lang.pick(en, zh).into()
    }
}

/// What one LED does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Light {
    Off,
    On,
    Blinking,
}

impl Explain for Light {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Off => say!(lang, "off", "灭"),
            Self::On => say!(lang, "on", "亮"),
            Self::Blinking => say!(lang, "blinking", "闪烁"),
        }
    }
}

/// What a self-test can find (5.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    Antenna,
    /// The PSAM in this slot gives no answer to reset.
    Sam(Slot),
}

impl Explain for Fault {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Antenna => say!(lang, "antenna fault", "天线故障"),
            Self::Sam(slot) => say!(lang, "PSAM {slot} fault", "PSAM {slot} 故障"),
        }
    }
}

/// What the display shows (5.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Screen {
    Blank,
    Welcome,
    /// Asks for a card, with the price if the terminal has given one.
    PresentCard(Option<Amount>),
    Processing(Option<Amount>),
    Message(Message),
    Alarm(Fault),
}

impl Screen {
    /// The four lines. A display of two lines shows the middle two. All the text is in GB 2312.
    pub fn lines(&self, lang: Lang) -> [String; 4] {
        let text = |en: &str, zh| String::from(lang.pick(en, zh));
        let price = |amount: Option<Amount>| {
            amount.map(|it| say!(lang, "Amount: {it}", "消费金额: {it}")).unwrap_or_default()
        };
        let balance = |it: Amount| say!(lang, "Balance: {it}", "卡片余额: {it}");
        let (title, welcome) =
            (text("UnionPay IC card", "中国银联IC卡"), text("Welcome", "欢迎使用"));
        let (upper, lower) = match *self {
            Self::Blank => return Default::default(),
            Self::Welcome => return [String::new(), title, welcome, String::new()],
            Self::PresentCard(amount) => (price(amount), text("Present card...", "请刷卡……")),
            Self::Processing(amount) => (price(amount), String::new()),
            Self::Alarm(fault) => (text("Self-test failed", "自检失败"), fault.explain(lang)),
            Self::Message(Message { notice, purchase, balance: left }) => match notice {
                Notice::Balance if purchase == Amount::ZERO => (balance(left), String::new()),
                Notice::Balance if left == Amount::ZERO => (price(Some(purchase)), String::new()),
                Notice::Balance => (price(Some(purchase)), balance(left)),
                Notice::Success => (text("Approved!", "交易成功!"), balance(left)),
                Notice::Failure => (text("Failed!", "交易失败!"), String::new()),
                Notice::InsufficientFunds => {
                    (text("Insufficient funds", "卡片余额不足"), balance(left))
                }
                Notice::Abnormal => {
                    (text("Interrupted!", "交易异常!"), text("Tap again", "请重新刷卡"))
                }
            },
        };
        [title, upper, lower, welcome]
    }
}

/// What a person sees and hears of a reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Panel {
    pub state: State,
    pub green: Light,
    pub red: Light,
    pub screen: Screen,
    /// The last sounding of the buzzer.
    pub beep: Option<Beep>,
    /// Counts the soundings, so that a watcher can tell a new one from the last.
    pub soundings: u32,
}

/// The panel, with what it remembers.
pub(crate) struct Face {
    pub(crate) panel: Panel,
    price: Option<Amount>,
    /// When the panel goes back to rest by itself.
    pub(crate) rests_at: Option<Duration>,
}

impl Face {
    pub(crate) const OFF: Self = Self {
        panel: Panel {
            state: State::Off,
            green: Light::Off,
            red: Light::Off,
            screen: Screen::Blank,
            beep: None,
            soundings: 0,
        },
        price: None,
        rests_at: None,
    };

    pub(crate) fn start(&mut self, fault: Option<Fault>, now: Duration) {
        self.price = None;
        if let Some(fault) = fault {
            self.enter(State::Alarm, Light::Off, Light::On, Screen::Alarm(fault));
            self.sound(Beep { millis: 500, times: 3 });
        } else {
            self.enter(State::Starting, Light::On, Light::On, Screen::Blank);
            self.sound(Beep::short(1));
            self.rests_at = Some(now.saturating_add(LAMP_TEST));
        }
    }

    pub(crate) fn rest(&mut self) {
        self.price = None;
        self.work(State::Idle, Light::On, Screen::Welcome);
    }

    /// Goes back to rest if the panel is in one of `states`.
    pub(crate) fn leave(&mut self, states: &[State]) {
        if states.contains(&self.panel.state) {
            self.rest();
        }
    }

    pub(crate) fn search(&mut self) {
        self.work(State::Searching, Light::Blinking, Screen::PresentCard(self.price));
    }

    /// A terminal that polls searches again at once, so the prompt stays up for a while.
    pub(crate) fn linger(&mut self, now: Duration) {
        self.rests_at = Some(now.saturating_add(RESULT));
    }

    pub(crate) fn process(&mut self) {
        self.work(State::Processing, Light::On, Screen::Processing(self.price));
    }

    pub(crate) fn sound(&mut self, beep: Beep) {
        self.panel.beep = Some(beep);
        self.panel.soundings = self.panel.soundings.wrapping_add(1);
    }

    pub(crate) fn light(&mut self, leds: Leds) {
        let light = |on| if on { Light::On } else { Light::Off };
        (self.panel.green, self.panel.red) = (light(leds.green), light(leds.red));
    }

    /// The lights stay as they are: in a result they are the terminal's to set (transition 5).
    pub(crate) fn show(&mut self, message: Message, now: Duration) {
        if self.panel.state == State::Alarm {
            return;
        }
        self.panel.screen = Screen::Message(message);
        self.price = None;
        match message.notice {
            Notice::Balance => self.price = Some(message.purchase).filter(|&it| it > Amount::ZERO),
            Notice::Success => self.panel.state = State::Succeeded,
            _ => self.panel.state = State::Failed,
        }
        self.linger(now);
    }

    /// A step of ordinary work, which never hides an alarm.
    fn work(&mut self, state: State, green: Light, screen: Screen) {
        self.rests_at = None;
        if self.panel.state != State::Alarm {
            self.enter(state, green, Light::Off, screen);
        }
    }

    fn enter(&mut self, state: State, green: Light, red: Light, screen: Screen) {
        self.panel = Panel { state, green, red, screen, ..self.panel };
        self.rests_at = None;
    }
}
