//! Someone else's CA, and someone else's terminal. `.ci/checks/iterm.sh` has a CA made by OpenSSL.

use pboc_core::{CardLink, Explain, Lang, LinkError, SeededRandom, Status};
use pboc_crypto::{Cipher, PrivateKey};
use pboc_host::{CaLevel, Centre, Ending, HostError, NewCertificate, NewIterm, OutsideCa};
use pboc_iterm::pki::{Authority, Certificate, Request, Role};
use pboc_iterm::{
    Change, Credential, Device, Dialect, Habit, Memory, Screen, SoftModule, Suite,
    personalise_certified,
};
use pboc_proto::TerminalId;

use super::{LOAD, PAY, Scene, today};

const UNIT: &str = "Enterprises";

fn key(seed: u64) -> PrivateKey {
    PrivateKey::generate(Cipher::Sm4, 0, &mut SeededRandom::new(seed)).unwrap()
}

/// Every certificate has the same serial number, as a careless CA's may.
fn certify(signer: Option<&Credential>, name: &str, role: Role, seed: u64) -> Credential {
    let key = key(seed);
    let authority = Authority {
        key: signer.map_or(&key, |signer| &signer.key),
        certificate: signer.map(|signer| &signer.certificate),
    };
    let request = Request::new(name, key.public()).in_unit(UNIT);
    let certificate = authority.issue(&request, role, today()..=today(), &mut SeededRandom::new(1));
    Credential { certificate: certificate.unwrap(), key }
}

/// A CA of two levels that gives every role one unit, and a centre under it.
struct World {
    scene: Scene,
    ca: OutsideCa,
    second: Credential,
    pin: Certificate,
}

impl World {
    fn new() -> Self {
        let root = certify(None, "root", Role::Root, 1);
        let second = certify(Some(&root), "second", Role::SecondRoot, 2);
        let mut ca = OutsideCa::new(vec![second.certificate.clone(), root.certificate]);
        (ca.units.terminal, ca.units.channel, ca.units.pin) =
            (UNIT.into(), UNIT.into(), UNIT.into());
        let channels = [certify(Some(&second), "centre", Role::Channel, 3)];
        let pins = [certify(Some(&second), "centre", Role::Pin, 4)];
        let mut scene = Scene::new(Suite::Sm2);
        let (host, dialect) = (scene.host.clone(), Dialect::default());
        scene.centre =
            Centre::under(&ca, &channels, &pins, host, Centre::DEFAULT_NAME, dialect).unwrap();
        Self { scene, ca, second, pin: pins[0].certificate.clone() }
    }

    fn blank(&self, own: &Credential) -> Device<SoftModule<SeededRandom>> {
        let memory = Memory::blank(Dialect::default()).with_habits(Habit::ALL);
        let module = SoftModule::new(Some(own.key.clone()), SeededRandom::new(5));
        Device::new(module, memory.with_units(self.ca.units.clone()))
    }

    fn issue(&mut self, own: &Credential) -> Result<TerminalId, HostError> {
        let (mut device, mut new) = (self.blank(own), NewIterm::new(Suite::Sm2));
        new.pin_certificates = vec![self.pin.clone()];
        let host = &self.scene.host;
        let id =
            host.issue_iterm_under(&self.ca, &own.certificate, &mut device.on_bench(), &new)?;
        self.scene.terminal.replace(device);
        Ok(id)
    }

    /// The scheme hears nothing of it.
    fn personalise_elsewhere(&mut self, own: &Credential) {
        let mut device = self.blank(own);
        let others =
            [&self.ca.authorities[1], &self.ca.authorities[0], &self.pin].map(Clone::clone);
        let data = "12345678000000000000042".parse().unwrap();
        personalise_certified(&mut device.on_bench(), data, &others, &own.certificate).unwrap();
        self.scene.terminal.replace(device);
    }

    fn terminal_of(&self, own: &Credential) -> Option<TerminalId> {
        let all = self.scene.host.certificates().unwrap();
        all.into_iter().find(|issued| issued.certificate == own.certificate)?.terminal
    }
}

#[test]
fn an_outside_ca_s_terminals_are_entered_changed_and_revoked_one_by_one() {
    let mut world = World::new();
    // The scheme's own terminal has another root.
    assert_eq!(world.scene.visit(PAY).outcome, Ending::Failed);

    let first = certify(Some(&world.second), "041@T1@shop@1", Role::Terminal, 10);
    let id = world.issue(&first).unwrap();
    let foreign = certify(None, "centre", Role::Pin, 11).certificate;
    let renewed = certify(Some(&world.second), "centre", Role::Pin, 4).certificate;
    for pin in [foreign, renewed] {
        world.scene.host.queue_change(id, Centre::DEFAULT_NAME, &Change::Update(pin)).unwrap();
    }
    world.scene.approves(LOAD);
    let changes = world.scene.host.queued_changes(id).unwrap();
    let answers: Vec<_> = changes.iter().map(|queued| queued.status).collect();
    assert_eq!(answers, [Some(Status(0x6985)), Some(Status::OK)]);

    let second = certify(Some(&world.second), "041@T2@shop@1", Role::Terminal, 12);
    world.personalise_elsewhere(&second);
    assert_eq!(world.terminal_of(&second), None);
    world.scene.approves(PAY);
    assert!(world.terminal_of(&second).is_some_and(|other| other != id));
    assert_eq!(world.scene.settled("outside"), [100, 250]);

    let host = world.scene.host.clone();
    let clash = host.revoke_certificate(second.certificate.serial()).unwrap_err();
    assert!(clash.to_string().contains("fingerprint"), "{clash}");
    host.revoke_certificate(&second.certificate.fingerprint()).unwrap();
    assert!(world.scene.visit(PAY).explain(Lang::En).contains("revoked"));
    assert!(world.issue(&second).unwrap_err().to_string().contains("revoked"));
    assert_eq!(world.issue(&first).unwrap(), id);
    world.scene.approves(PAY);
}

#[test]
fn a_renewed_terminal_keeps_its_number_and_its_reversal_counts() {
    let mut world = World::new();
    let old = certify(Some(&world.second), "T1", Role::Terminal, 10);
    world.issue(&old).unwrap();
    // The issuer approves, and its answer never arrives.
    let host = world.scene.host.clone();
    let (outcome, _) = world.scene.through(PAY, |_, command, terminal| {
        let is_paid = host.audit().unwrap().spent.fen() > 0;
        if is_paid { Err(LinkError::NoAnswer) } else { terminal.transmit(command) }
    });
    let screen = &world.scene.terminal.desk.shown.last().unwrap().screen;
    assert!(outcome == Ending::Unknown && matches!(screen, Screen::Processing(..)));

    let new = certify(Some(&world.second), "T1", Role::Terminal, 11);
    let mut memory = serde_json::json!(world.scene.terminal.device.memory());
    memory["certificate"] = serde_json::json!(new.certificate);
    let module = SoftModule::new(Some(new.key.clone()), SeededRandom::new(6));
    world.scene.terminal.replace(Device::new(module, serde_json::from_value(memory).unwrap()));
    assert_eq!(world.scene.settled("renewed"), [0, 0]);
    assert_eq!(world.terminal_of(&new), world.terminal_of(&old));
}

#[test]
fn key_usage_keeps_apart_the_roles_of_one_unit() {
    let mut world = World::new();
    let channel = certify(Some(&world.second), "T1", Role::Channel, 10);
    assert!(world.issue(&channel).unwrap_err().to_string().contains("digitalSignature"));

    let terminal = [certify(Some(&world.second), "T1", Role::Terminal, 11)];
    let (host, dialect) = (world.scene.host.clone(), Dialect::default());
    let refusal = Centre::under(&world.ca, &terminal, &[], host, "A", dialect).unwrap_err();
    assert!(refusal.to_string().contains("keyEncipherment"), "{refusal}");
}

#[test]
fn a_terminal_s_request_enrols_it() {
    let mut scene = Scene::new(Suite::Sm2);
    let (key, mut new) = (key(1), NewCertificate::new(Role::Terminal));
    new.number = Some(77);
    let request = Request::new("a maker's terminal", key.public());
    let issued = scene.host.certify(&request, &new).unwrap();
    assert_eq!(issued.terminal.unwrap().to_string(), "980000000077");
    assert!(scene.host.certify(&request, &new).unwrap_err().to_string().contains("already issued"));

    let others = [
        scene.host.root_certificate(Cipher::Sm4, CaLevel::First).unwrap(),
        scene.host.centre_pin_certificate(Centre::DEFAULT_NAME, Cipher::Sm4).unwrap(),
    ];
    let module = SoftModule::new(Some(key), SeededRandom::new(2));
    let mut device = Device::new(module, Memory::blank(Dialect::default()));
    let data = "12345678000000000000042".parse().unwrap();
    personalise_certified(&mut device.on_bench(), data, &others, &issued.certificate).unwrap();
    scene.terminal.replace(device);
    scene.approves(PAY);
    assert_eq!(scene.settled("enrolled"), [0, 250]);
}
