//! The HTTP API, through its client and as raw requests, on loopback.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use pboc_host::{Remote, RemoteOptions, Role, Server, ServerOptions, Token};
use pboc_proto::issuer::{
    Decline, Ending, Issuer, IssuerError, Maintenance, MaintenanceRequest, Report, Verdict,
};
use pboc_proto::secure::Challenge;
use pboc_proto::{Serial, TerminalId};

use crate::world::{LOAD, SERIAL, TERMINAL, World};

fn serve(world: &World) -> Server {
    Server::start(world.host.clone(), &ServerOptions::default()).unwrap()
}

fn token(world: &World, role: Role, terminal: Option<TerminalId>) -> Token {
    world.host.issue_credential(role, terminal).unwrap().1
}

fn client(server: &Server, token: Token) -> Remote {
    Remote::new(&server.address().to_string(), token, &RemoteOptions::default()).unwrap()
}

/// The status and the whole answer.
fn raw(server: &Server, line: &str, token: &str, body: &str, length: usize) -> (u16, String) {
    let mut stream = TcpStream::connect(server.address()).unwrap();
    let head = format!(
        "Host: test\r\nConnection: close\r\nAuthorization: Bearer {token}\r\nContent-Length: {length}"
    );
    stream.write_all(format!("{line} HTTP/1.1\r\n{head}\r\n\r\n{body}").as_bytes()).unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    (answer[9..12].parse().unwrap(), answer)
}

#[test]
fn a_terminal_loads_and_uploads_as_it_would_embedded() {
    let mut world = World::new();
    let server = serve(&world);
    let mut remote = client(&server, token(&world, Role::Terminal, Some(TERMINAL)));
    let request = world.request(LOAD, 0, 0, 5000);
    let approval = remote.authorise(&request).unwrap();
    remote.report(&Report::Online { request, outcome: world.done(&request, approval) }).unwrap();
    let records: Vec<_> = (0..1001).map(|counter| world.purchase(SERIAL, counter, 1)).collect();
    assert_eq!(remote.upload(&records), Ok(vec![Verdict::Accepted; 1001]));
    assert_eq!(world.books(), (3999, 0, 0));

    let stranger = world.sign(Serial::from_digits("5").unwrap(), request.terms);
    assert_eq!(remote.authorise(&stranger), Err(Decline::UnknownCard.into()));
    let metrics = raw(&server, "GET /metrics", "", "", 0).1;
    assert!(
        metrics
            .contains("route=\"/v1/purse/authorisations\",status=\"422\",code=\"unknown_card\"} 1")
    );
}

#[test]
fn a_terminal_cannot_act_as_another_or_as_the_operator() {
    let mut world = World::new();
    let (server, other) = (serve(&world), TerminalId([9; 6]));
    world.host.register_terminal(other).unwrap();
    let credential = token(&world, Role::Terminal, Some(other));
    let mut remote = client(&server, credential.clone());
    let (request, record) = (world.request(LOAD, 0, 0, 5000), world.purchase(SERIAL, 0, 1));
    assert_eq!(remote.authorise(&request), Err(Decline::Forbidden.into()));
    assert_eq!(remote.upload(&[record]), Ok(vec![Verdict::Rejected(Decline::Forbidden)]));
    world.host.authorise(&request).unwrap();
    assert!(remote.report(&Report::Online { request, outcome: Ending::NotDone }).is_err());
    // Nor by passing the other's transaction off as its own.
    let mut terms = request.terms;
    terms.terminal = other;
    remote
        .report(&Report::Online { request: world.sign(SERIAL, terms), outcome: Ending::NotDone })
        .unwrap();
    assert_eq!(world.books(), (0, 5000, 1));

    let operator = token(&world, Role::Operator, None);
    for line in [
        "GET /v1/audit",
        "GET /v1/settlement?from=2026-12-20",
        "GET /v1/cards/00003104000000000017",
    ] {
        let statuses = [&*credential.expose(), &*operator.expose(), ""]
            .map(|token| raw(&server, line, token, "", 0).0);
        assert_eq!(statuses, [403, 200, 401], "{line}");
    }
}

#[test]
fn a_revoked_terminal_is_refused_and_keeps_its_records() {
    let mut world = World::new();
    let server = serve(&world);
    let (credential, token) = world.host.issue_credential(Role::Terminal, Some(TERMINAL)).unwrap();
    let mut remote = client(&server, token);
    assert_eq!(remote.hotlist(), Ok(vec![]));
    world.host.revoke_credential(credential.id).unwrap();
    assert_eq!(remote.hotlist(), Err(Decline::Forbidden.into()));
    assert!(matches!(
        remote.upload(&[world.purchase(SERIAL, 0, 1)]),
        Err(IssuerError::Unavailable { .. })
    ));
}

#[test]
fn only_a_desk_resets_a_pin_and_never_that_of_a_lost_card() {
    let mut world = World::new();
    let server = serve(&world);
    let [mut till, mut desk] = [Role::Terminal, Role::Desk]
        .map(|role| client(&server, token(&world, role, Some(TERMINAL))));
    let ask = |action| MaintenanceRequest::new(SERIAL, Challenge::new(&[7; 4]).unwrap(), action);
    let reload = ask(Maintenance::ReloadPin { pin: "2468".parse().unwrap() });
    let block = ask(Maintenance::BlockApplication { permanent: false });
    assert_eq!(desk.maintain(&reload).unwrap(), world.host.maintain(&reload).unwrap());
    assert_eq!(till.maintain(&reload), Err(Decline::Forbidden.into()));
    assert_eq!(till.maintain(&block), Err(Decline::Forbidden.into()));
    world.host.add_to_hotlist(SERIAL, "").unwrap();
    assert_eq!(till.hotlist(), Ok(vec![SERIAL]));
    assert!(till.maintain(&block).is_ok());
    assert_eq!(desk.maintain(&reload), Err(Decline::Hotlisted.into()));
}

#[test]
fn bad_and_excessive_requests_are_refused_with_their_cause() {
    let world = World::new();
    let server = serve(&world);
    let token = token(&world, Role::Desk, Some(TERMINAL)).expose();
    let post = |path, body: &str| {
        raw(&server, &format!("POST /v1/purse/{path}"), &token, body, body.len())
    };
    let (status, answer) = post("records", "{\"records\":[{}]}");
    assert!(status == 400 && answer.contains("missing field `serial`"), "{answer}");
    let pin = r#"{"serial":"00003104000000000017","challenge":"0000000000000000","action":"reload_pin","pin":246813}"#;
    let (status, answer) = post("maintenance", pin);
    assert!(status == 400 && !answer.contains("246813"), "{answer}");
    assert_eq!(post("nothing", "").0, 404);
    assert_eq!(raw(&server, "POST /v1/purse/records", &token, "", 1 << 30).0, 413);

    let mut options = ServerOptions::default();
    options.rate = 1;
    let slow = Server::start(world.host.clone(), &options).unwrap();
    assert!((0..50).any(|_| raw(&slow, "GET /v1/hotlist", &token, "", 0).0 == 429));
    assert_eq!(raw(&slow, "GET /health", "", "", 0).0, 200);
}

#[test]
fn tls_is_verified_and_plain_http_stays_on_loopback() {
    let world = World::new();
    let token = token(&world, Role::Terminal, Some(TERMINAL));
    for name in ["ours", "theirs"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        fs::write(world.path(name), made.cert.pem() + &made.signing_key.serialize_pem()).unwrap();
    }
    let mut options = ServerOptions::default();
    options.tls = Some((world.path("ours"), world.path("ours")));
    let server = Server::start(world.host.clone(), &options).unwrap();
    let trusting = |name| {
        let mut options = RemoteOptions::default();
        options.roots = Some(world.path(name));
        Remote::new(&format!("https://{}", server.address()), token.clone(), &options)
            .unwrap()
            .hotlist()
    };
    assert_eq!(trusting("ours"), Ok(vec![]));
    assert!(trusting("theirs").unwrap_err().to_string().contains("certificate"));

    // Both are refused before any socket is made.
    (options.tls, options.listen) = (None, "0.0.0.0:0".parse().unwrap());
    assert!(
        Server::start(world.host.clone(), &options)
            .err()
            .unwrap()
            .to_string()
            .contains("plain HTTP")
    );
    assert!(Remote::new("http://issuer.invalid", token, &RemoteOptions::default()).is_err());
}
