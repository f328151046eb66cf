//! The lab's server. `.ci/checks/lab.sh` plays the page itself.

use std::io::{Read, Write};

use serde_json::{Value, json};

use crate::home::{Home, Listening};

fn post(lab: &Listening, headers: &str, body: &Value) -> String {
    let (mut stream, body) = (std::net::TcpStream::connect(&lab.1).unwrap(), body.to_string());
    let head = format!(
        "Content-Type: application/json\r\nContent-Length: {}\r\nConnection: close",
        body.len()
    );
    stream
        .write_all(format!("POST /api HTTP/1.1\r\n{headers}\r\n{head}\r\n\r\n{body}").as_bytes())
        .unwrap();
    let mut response = String::new();
    // A refusal may close the connection before the body has been read.
    let _ = stream.read_to_string(&mut response);
    response
}

#[test]
fn the_lab_works_on_the_home_s_files_and_for_its_own_page_only() {
    let home = Home::empty();
    home.fails("lab --listen 0.0.0.0:0", 2, "loopback only");
    let lab = Listening::start(&home, "lab --listen 0");
    let own = format!("Host: {}", lab.1);
    let call = |body: Value| -> Value {
        serde_json::from_str(post(&lab, &own, &body).split_once("\r\n\r\n").unwrap().1).unwrap()
    };
    let sale = |card: &str, command: &str, app: &str, amount: &str| json!({ "action": "counter", "card": card, "command": command, "app": app, "amount": amount, "pin": "123456", "chinese": true });

    assert_eq!(
        call(
            json!({ "action": "issue", "profile": "all", "name": "--force", "pin": "123456", "sm4": false })
        )["name"],
        "shared-1"
    );
    for (command, app, amount) in [
        ("load", "ecard", "30"),
        ("pay", "ecard", "4"),
        ("cancel", "ecard", "4"),
        ("pay", "ecard", "５"),
        ("load", "account", "50"),
        ("load", "ecash", "20"),
        ("pay", "ecash", "1"),
    ] {
        let answer = call(sale("shared-1", command, app, amount));
        assert_eq!(answer["result"]["exit"], 0, "{command} {app}: {answer}");
    }
    assert_eq!(call(sale("shared-1", "pay", "purse", "-1"))["problem"]["field"], "amount");
    assert_eq!(
        call(sale("../terminal", "pay", "purse", "1"))["problem"]["message"],
        "请先选择一张卡。"
    );
    for foreign in ["Host: example.com".into(), format!("{own}\r\nOrigin: http://example.com")] {
        assert!(
            post(&lab, &foreign, &sale("shared-1", "pay", "ecash", "1"))
                .starts_with("HTTP/1.1 403")
        );
    }
    assert_eq!(home.books(), [5000, 600, 0]);
}
