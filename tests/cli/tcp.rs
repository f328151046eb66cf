//! Cards and PSAMs over TCP.

use crate::home::{Home, Listening};

#[test]
fn a_payment_torn_by_the_server_is_charged_once() {
    let home = Home::with_card();
    home.ok("card issue psam --number 123 --out till.psam");
    let psam = Listening::start(&home, "card serve --card till.psam --listen 0");
    let card = Listening::start(&home, "card serve --card a.card --listen 0 --tear-at 3");
    let pay = format!("pay 2.50 --card tcp:{} --sam tcp:{}", card.1, psam.1);

    home.fails(&pay, 3, "outcome unknown");
    // The image is free between clients, and holds the debit whose answer never left.
    assert_eq!(home.balance("a.card"), 9750);
    assert_eq!(home.json(&pay)["recovered"], true);
    assert_eq!(home.json(&pay)["recovered"], false);
    assert_eq!(home.balance(&format!("tcp:{}", card.1)), 9500);
    assert_eq!(home.books(), [10_000, 500, 0]);
}

#[test]
fn a_wrong_file_address_or_flag_is_named() {
    let home = Home::with_card();
    home.fails("card serve --card none.card --listen 0", 2, "none.card");
    home.fails("card serve --card a.card", 2, "--listen");
    home.fails("card serve --card a.card --vpcd 127.0.0.1:35963 --tear-at 1", 2, "--tear-at");
    home.fails("balance --card tcp:", 2, "an address such as");

    let server = Listening::start(&home, "card serve --card a.card --listen 0");
    let address = server.1.clone();
    home.fails(&format!("card serve --card a.card --listen {address}"), 3, "cannot listen");
    drop(server);
    home.fails(&format!("balance --card tcp:{address}"), 3, &address);
}
