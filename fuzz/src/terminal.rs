//! An internet terminal with a bank card in it, and a centre that it trusts.

use std::sync::LazyLock;

use pboc_core::{CardLink, Lang, LinkError, SeededRandom};
use pboc_crypto::{Cipher, PrivateKey};
use pboc_host::{CaLevel, NewIterm};
use pboc_iterm::pki::{Request, Role};
use pboc_iterm::{
    Credential, Device, Dialect, Hardware, Identity, Interface, Key, Memory, Panel, Session,
    SoftModule, Suite,
};

use crate::scheme::{NOW, host};
use crate::{Chip, Tape, cards};

pub struct Scene {
    key: Option<PrivateKey>,
    memory: Memory,
    card: Chip,
    centre: [Identity; 1],
    /// The centre's side of a handshake.
    pub handshake: Vec<Vec<u8>>,
}

pub static SCENE: LazyLock<Scene> = LazyLock::new(|| {
    let host = host();
    let module = SoftModule::new(None, SeededRandom::new(3));
    let mut device = Device::new(module, Memory::blank(Dialect::default()));
    host.issue_iterm(&mut device.on_bench(), &NewIterm::new(Suite::Sm2)).unwrap();
    let credential = |role, seed| {
        let key = PrivateKey::generate(Cipher::Sm4, 0, &mut SeededRandom::new(seed)).unwrap();
        let request = Request::new("centre", key.public());
        let certificate = host.issue_certificate(&request, role, CaLevel::First, 1).unwrap();
        Credential { certificate, key }
    };
    let root = host.root_certificate(Cipher::Sm4, CaLevel::First).unwrap();
    let mut scene = Scene {
        key: device.module().stored_key().cloned(),
        memory: device.memory().clone(),
        card: cards::bank_card(&host),
        centre: [Identity::new(root, credential(Role::Channel, 1), credential(Role::Pin, 2))],
        handshake: Vec::new(),
    };
    let mut tape = Tape(scene.terminal(), Vec::new());
    scene.open(&mut tape);
    scene.handshake = tape.1;
    scene
});

impl Scene {
    /// Each is just like the last.
    pub fn terminal(&self) -> Terminal {
        let module = SoftModule::new(self.key.clone(), SeededRandom::new(4));
        let desk = Desk { card: self.card.clone(), keys_pressed: 0 };
        Terminal { device: Device::new(module, self.memory.clone()), desk }
    }

    pub fn open<'a>(&'a self, terminal: &'a mut dyn CardLink) -> Session<'a> {
        Session::open(terminal, &self.centre, NOW.date(), &mut SeededRandom::new(9)).unwrap()
    }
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

/// A cardholder who types an amount and the PIN, and then walks away.
pub struct Desk {
    card: Chip,
    keys_pressed: usize,
}

impl Hardware for Desk {
    fn card(&mut self) -> Option<(&mut dyn CardLink, Interface)> {
        Some((&mut self.card, Interface::Contact))
    }

    fn show(&mut self, panel: &Panel) {
        _ = [Lang::En, Lang::Zh].map(|lang| panel.screen.lines(lang));
    }

    fn key(&mut self) -> Option<Key> {
        let typed = "1,123456,".chars().nth(self.keys_pressed)?;
        self.keys_pressed += 1;
        Key::typed(typed).or(Some(Key::Confirm))
    }

    fn save(&mut self, _: &Memory) -> Result<(), LinkError> {
        Ok(())
    }
}
