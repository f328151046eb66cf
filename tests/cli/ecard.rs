//! E-Card Pass from the command line: on images, through the serial reader, and over HTTP.

use std::io::{Read, Write};

use crate::home::{Home, Listening};

fn canteen() -> Home {
    let home = Home::empty();
    for line in [
        "init",
        "card issue ecard --number 17 --employee-id E17 --out a.card",
        "card issue ecard-psam --number 5 --out a.psam",
        "employee fund E17 20",
    ] {
        home.ok(line);
    }
    home
}

/// The load and the four flows of chapter 7, which leave 42.00 on the card and 20.00 in the account.
fn every_flow(home: &Home, place: &str) {
    let balance =
        |line: &str| home.json(&format!("{line} {place}"))["balance_fen"].as_i64().unwrap();
    assert_eq!(
        ["load 50 --app ecard", "pay 8", "pay 3", "cancel 3"].map(balance),
        [5000, 4200, 3900, 4200]
    );
    let online = home.json(&format!("pay 6 --online {place}"));
    assert_eq!(online["balance_fen"], 1400);
    assert_eq!(
        balance(&format!("cancel 6 --purchase {}", online["trace"].as_str().unwrap())),
        2000
    );
    assert_eq!(home.books(), [5000, 800, 0]);
}

#[cfg(unix)]
#[test]
fn every_flow_through_the_serial_reader() {
    let home = canteen();
    let reader = Listening::start(&home, "reader serve --card a.card --sam a.psam --pty");
    every_flow(&home, &format!("--card serial:{0} --sam serial:{0}#10", reader.1));
}

#[test]
fn every_flow_over_http_and_each_enterprise_sees_only_its_own() {
    let home = canteen();
    let server = Listening::start(&home, "host serve --listen 127.0.0.1:0");
    every_flow(&home, &format!("--card a.card --host http://{}", server.1));

    home.ok("enterprise add 2");
    let [ours, theirs] = [1, 2].map(|id| home.ok(&format!("credential issue --enterprise {id}")));
    let terminal = home.ok("credential issue --terminal 5");
    let call = |token: &str, request: &str, body: &str| {
        let (mut stream, mut answer) =
            (std::net::TcpStream::connect(&server.1).unwrap(), String::new());
        let head = format!(
            "Host: x\r\nConnection: close\r\nAuthorization: Bearer {}\r\nContent-Length: {}",
            token.trim(),
            body.len()
        );
        write!(stream, "{request} HTTP/1.1\r\n{head}\r\n\r\n{body}")
            .and_then(|()| stream.read_to_string(&mut answer))
            .unwrap();
        answer[9..12].to_owned()
    };
    let requests = [
        ("GET /v1/enterprises/000000000001/employees", ""),
        ("GET /v1/enterprises/000000000001/settlement", ""),
        (
            "POST /v1/enterprises/000000000001/employees/E17/funds",
            r#"{"sub_application":"01","amount_fen":5,"reference":"r"}"#,
        ),
        ("PUT /v1/enterprises/000000000001/employees/E17/lock", r#"{"locked":true}"#),
    ];
    for (request, body) in requests {
        assert_eq!(
            [&theirs, &terminal, &ours].map(|token| call(token, request, body)),
            ["403", "403", "200"],
            "{request}"
        );
    }
    assert_eq!(
        ["GET /v1/audit", "GET /v1/hotlist"].map(|request| call(&ours, request, "")),
        ["403", "403"]
    );
    home.fails("pay 1 --online --card a.card", 1, "account is locked");
}

#[test]
fn wallets_are_locked_renewed_and_added() {
    let home = canteen();
    let step = |line: &str, status, words| {
        drop(home.fails(&format!("{line} --card a.card"), status, words))
    };
    step("load 50", 0, "");
    step("wallet lock 1", 0, "");
    step("pay 1", 1, "wallet is locked");
    step("wallet unlock 1", 0, "");
    step("wallet renew 1 --expiry 2020-01-31", 0, "");
    step("pay 1", 1, "expired after 2020-01-31");
    step("load 1.50 --wallet 3", 1, "whole uses");
    assert_eq!(home.json("load 20 --wallet 3 --card a.card")["balance_uses"], 20);
    assert_eq!(home.json("pay 12.50 --wallet 3,1 --card a.card")["amount_uses"], 1);
    step("load 100 --wallet 3,1", 2, "one wallet");
    step("pay 1 --app purse --wallet 3", 2, "for --app ecard");
    let card = &home.json("card read --card a.card")["applications"][0];
    let listed = &home.json("employee list")["employees"][0]["wallets"][2];
    assert_eq!([&card["wallets"][2]["balance_uses"], &listed["balance_uses"]], [19, 20]);
    assert_eq!(
        [&card["log"][0]["amount_uses"], &home.json("journal")["unsent"][0]["amount_uses"]],
        [1, 1]
    );

    home.ok("enterprise add 2 --name 二厂");
    home.ok("terminal add 6 --enterprise 2 --out till");
    step("load 9 --sam till/terminal.psam", 1, "no such wallet");
    step("wallet add 1 --enterprise 2 --employee-id X9", 0, "");
    step("load 9 --sam till/terminal.psam", 0, "");
    assert_eq!([home.balance("a.card"), home.balance("a.card --enterprise 2")], [5000, 900]);
    assert_eq!(home.json("clear")["accepted_fen"], 0);
    assert_eq!(home.books(), [5900, 0, 0]);
    home.fails("card issue ecard --number 9900000000000017 --out b.card", 2, "last 14 digits");
    home.fails("card issue ecard --number 10000000000000018 --out b.card", 2, "16 digits");
    home.fails("card issue ecard --number 18 --enterprise 3 --out b.card", 2, "no enterprise");
}

#[test]
fn a_lost_card_is_blocked_by_a_terminal_that_reaches_the_issuer() {
    let home = canteen();
    home.ok("load 50 --card a.card");
    home.ok("terminal add 6 --out purses");
    home.fails("--home purses pay 1 --card a.card", 1, "no E-Card Pass keys");
    home.ok("hotlist add 17");
    let offline = home.fails("pay 1 --card a.card --json", 1, "on the hotlist");
    assert!(offline.out.contains(r#""code": "hotlisted""#) && !offline.err.contains("blocked"));
    home.fails("load 1 --card a.card", 1, "now blocked");
    home.ok("hotlist remove 17");
    home.fails("pay 1 --card a.card", 1, "blocked");
    home.ok("unblock --card a.card");
    home.ok("pay 1 --card a.card");
    home.ok("block --card a.card --whole-card");
    assert_eq!(home.run("pay 1 --card a.card").status, 1);
}

/// The TACs are OpenSSL's, under a wallet key derived as the vendor's driver does.
#[test]
fn a_clearing_file_names_the_enterprise_and_the_wallet() {
    let home = Home::empty();
    home.write(
        "keys.toml",
        "[[ecard]]\nenterprise = \"000000000001\"\ntac = \"C0C1C2C3C4C5C6C7C8C9CACBCCCDCEDF\"\n",
    );
    home.ok("init --keys keys.toml");
    home.write(
        "day.csv",
        "serial,counter,type,amount_fen,terminal,terminal_counter,date,time,tac,企业ID,子应用索引号
        3104000000000017,42,22,250,123,9002,20261220,081530,958F0583,1,1
        3104000000000017,41,06,250,123,9001,20261220,081530,64976EBB,1,1",
    );
    let cleared = home.json("clear day.csv");
    assert_eq!([&cleared["accepted"], &cleared["accepted_fen"], &cleared["flagged"]], [2, 0, 2]);
}

#[test]
fn an_enterprises_type_codes_reach_its_issuer_and_its_tills() {
    let home = Home::empty();
    home.ok("init");
    let line = r#"wallet_types = { online_purchase = "31", cancel = "32", online_cancel = "33" }"#;
    let profile = home.ok("card profile ecard").replace("[chip]", &format!("[chip]\n{line}"));
    home.write("coded.toml", profile);
    let issue = "card issue coded.toml --number 17 --employee-id E17 --out a.card";
    home.fails(issue, 2, "31,32,33");
    home.fails("enterprise add 1 --type-codes 31,32", 2, "three codes");
    home.fails("enterprise add 1 --type-codes 31,06,33", 2, "must differ");

    home.ok("enterprise add 1 --name Works");
    home.ok("enterprise add 1 --type-codes 31,32,33");
    let listed = home.ok("enterprise list");
    assert!(listed.contains("Works") && listed.contains("31,32,33"), "{listed}");
    home.fails("card issue ecard --number 18 --out b.card", 2, line);
    home.fails("card issue ecard-psam --number 5 --out a.psam", 2, line);
    home.ok(issue);
    home.ok("employee fund E17 20");
    every_flow(&home, "--card a.card");

    // A torn cancel is proved only under the card's own code.
    home.ok("terminal add 7 --enterprise 1 --out till");
    home.ok("--home till pay 4 --card a.card --wallet 01");
    home.fails("--home till cancel 4 --card a.card --wallet 01 --tear-at 5", 3, "");
    home.ok("--home till recover --card a.card");
    home.ok("--home till clear --export day.csv");
    assert_eq!(home.json("clear day.csv")["accepted"], 2);
    home.ok("audit --strict");

    home.ok("enterprise add 2");
    home.fails("wallet add 01 --card a.card --enterprise 2 --employee-id X", 2, "21,22,23");
    home.fails("enterprise add 1 --type-codes 21,22,23", 2, "--force");
    home.ok("enterprise add 1 --type-codes 21,22,23 --force");
    assert_eq!(home.json("enterprise list")["enterprises"][0]["type_codes"]["cancel"], "22");
}
