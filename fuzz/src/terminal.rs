//! An internet terminal with a bank card in it, and a centre that it trusts.

use std::sync::LazyLock;

use pboc_core::{Amount, CardLink, Lang, LinkError, SeededRandom};
use pboc_crypto::PrivateKey;
use pboc_host::{CaLevel, Host, NewIterm};
use pboc_iterm::pki::{Request, Role};
use pboc_iterm::{
    Change, Credential, Device, Dialect, Habit, Hardware, Identity, Interface, Key, Memory, Order,
    Panel, Receipt, Screen, Session, SoftModule, Suite,
};

use crate::rogue::Inside;
use crate::scheme::{NOW, host, terminal_id};
use crate::{Chip, Rogue, STOCK, Stock, Tape, explained};

pub const ORDERS: [Order; 4] =
    [Order::Load, Order::Pay { amount: Amount::from_fen(5) }, Order::Balance, Order::Ecash];

pub struct Scene {
    pub suite: Suite,
    pub stock: &'static Stock,
    key: Option<PrivateKey>,
    memory: Memory,
    pub(crate) centre: [Identity; 1],
    /// The centre's side of a handshake.
    pub handshake: Vec<Vec<u8>>,
    /// What it then sends inside the channel, for each of the orders.
    pub orders: Vec<Vec<u8>>,
}

pub static SCENES: LazyLock<[Scene; 2]> =
    LazyLock::new(|| [Scene::new(Suite::Sm2, &STOCK[5]), Scene::new(Suite::Rsa, &STOCK[4])]);

impl Scene {
    fn new(suite: Suite, stock: &'static Stock) -> Self {
        let (host, module) = (host(), SoftModule::new(None, SeededRandom::new(3)));
        let mut device = Device::new(module, Memory::blank(Dialect::default()));
        host.issue_iterm(&mut device.on_bench(), &NewIterm::new(suite)).unwrap();
        let credential = |role, seed| {
            let key =
                PrivateKey::generate(suite.cipher(), 2048, &mut SeededRandom::new(seed)).unwrap();
            let request = Request::new("centre", key.public());
            let certificate = host.issue_certificate(&request, role, CaLevel::First, 1).unwrap();
            Credential { certificate, key }
        };
        let root = host.root_certificate(suite.cipher(), CaLevel::First).unwrap();
        let identity = Identity::new(root, credential(Role::Channel, 1), credential(Role::Pin, 2));
        let mut scene = Self {
            suite,
            stock,
            key: device.module().stored_key().cloned(),
            memory: device.memory().clone(),
            centre: [identity],
            handshake: Vec::new(),
            orders: Vec::new(),
        };
        let mut terminal = scene.terminal();
        let pin = Change::Update(scene.centre[0].pin.certificate.clone());
        scene.open(&mut terminal).unwrap().change(&pin).unwrap();
        scene.memory = terminal.device.memory().clone();
        scene.record();
        scene
    }

    fn record(&mut self) {
        let mut handshake = Tape(self.terminal(), Vec::new());
        self.open(&mut handshake).unwrap();
        let (mut terminal, host) = (self.terminal(), self.stock.host());
        let mut tape = Tape(Inside(self.open(&mut terminal).unwrap()), Vec::new());
        let mut rogue = Rogue::new(self, &mut tape);
        let mut session = self.open(&mut rogue).unwrap();
        ORDERS.into_iter().for_each(|order| _ = transact(&mut session, order, &host).unwrap());
        (self.handshake, self.orders) = (handshake.1, tape.1);
    }

    /// Each is just like the last.
    pub fn terminal(&self) -> Terminal {
        self.terminal_with(self.memory.clone())
    }

    /// One with every habit.
    pub fn strict_terminal(&self) -> Terminal {
        self.terminal_with(self.memory.clone().with_habits(Habit::ALL))
    }

    pub fn terminal_with(&self, memory: Memory) -> Terminal {
        let module = SoftModule::new(self.key.clone(), SeededRandom::new(4));
        let desk = Desk { card: self.stock.card.clone(), typing: "".chars() };
        Terminal { device: Device::new(module, memory), desk }
    }

    pub fn open<'a>(&'a self, terminal: &'a mut dyn CardLink) -> Option<Session<'a>> {
        explained(Session::open(terminal, &self.centre, NOW.date(), &mut SeededRandom::new(9)))
    }
}

pub fn transact(session: &mut Session<'_>, order: Order, host: &Host) -> Option<Receipt> {
    let (issuer, random) = (&mut host.clone(), &mut SeededRandom::new(5));
    explained(session.transact(order, issuer, terminal_id(1), NOW, random))
}

pub struct Terminal {
    pub device: Device<SoftModule<SeededRandom>>,
    pub desk: Desk,
}

impl CardLink for Terminal {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.device.reset(&mut self.desk);
        Ok(Vec::new())
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let answer = self.device.respond(command, &mut self.desk);
        assert!(answer.len() >= 2);
        Ok(answer)
    }
}

/// A cardholder who types an amount and the PIN when asked.
pub struct Desk {
    pub card: Chip,
    typing: std::str::Chars<'static>,
}

impl Hardware for Desk {
    fn card(&mut self) -> Option<(&mut dyn CardLink, Interface)> {
        Some((&mut self.card, Interface::Contact))
    }

    fn show(&mut self, panel: &Panel) {
        _ = [Lang::En, Lang::Zh].map(|lang| panel.screen.lines(lang));
        match panel.screen {
            Screen::Amount { ref typed, refused: false, .. } if typed.is_empty() => {
                self.typing = "1,".chars()
            }
            Screen::Pin { digits: 0, .. } => self.typing = "123456,".chars(),
            _ => {}
        }
    }

    fn key(&mut self) -> Option<Key> {
        let typed = self.typing.next()?;
        Key::typed(typed).or(Some(Key::Confirm))
    }

    fn save(&mut self, _: &Memory) -> Result<(), LinkError> {
        Ok(())
    }
}
