//! Months in the life of status lists, on a real database, HSM and bucket, with both clocks moved forward.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;
use std::process::Command;

use futures::future::try_join_all;
use jiff::{SignedDuration, Timestamp};
use wb_client::key::SoftwareKey;
use wb_config::Config;
use wb_dev::{Folder, Running};
use wb_hsm::{Keys, Token};
use wb_pki::request::Profile;
use wb_pki::{Anchors, File, PublicKey};
use wb_protocol::clock::{self, Clock};
use wb_protocol::id::{ClientInstanceId, WalletId};
use wb_protocol::jws::Jws;
use wb_protocol::revocation_code::RevocationCode;
use wb_protocol::status_list::{self, Aggregation, Claims, MIN_ENTRIES, StatusEntry};
use wb_store::{Assigned, EntryRequest, HeldEntry, ListState, Offer, Registered, Registration, Store};

use crate::dispatch::Dispatcher;
use crate::housekeeping::Housekeeper;
use crate::mark::{MarkKeeper, Round};
use crate::purge::Purger;
use crate::shared::Shared;

const FOLDER: &str = "SIMULATION_FOLDER";
const DAY: SignedDuration = SignedDuration::from_hours(24);
const STEP: SignedDuration = SignedDuration::from_hours(12);
const PROMISE: SignedDuration = SignedDuration::from_hours(32 * 24);

struct Wallet {
    id: WalletId,
    key: PublicKey,
    code: RevocationCode,
    instance: ClientInstanceId,
    entry: StatusEntry,
    promised_until: Timestamp,
    is_revoked: bool,
}

#[tokio::test]
async fn invariant_5_every_promise_resolves_to_a_fresh_list_until_it_ends_and_then_the_list_goes() {
    let Ok(folder) = std::env::var(FOLDER) else { return run_again_with_an_hsm() };
    let mut stack = start_stack(Path::new(&folder)).await.unwrap();
    let config = stack.config().unwrap();
    let clock = Clock::default();
    let store = Store::new(&config.database, 8).unwrap();
    let shared = Shared::new(config.clone(), clock.clone()).unwrap();
    crate::server::start_up(&shared).await;
    let dispatcher = Dispatcher::new(&shared).unwrap();
    let purger = Purger::new(&shared);
    let mut mark_keeper = MarkKeeper::new(&shared);
    let mut housekeeper = Housekeeper::new(&shared);
    let mut wallets = Vec::<Wallet>::new();
    let mut given = HashSet::new();
    let mut states = HashMap::<_, BTreeSet<_>>::new();

    for step in 0..150 {
        while (mark_keeper.round().await.unwrap() == Round::WroteAMark)
            | publish_next(&dispatcher).await
            | housekeeper.round().await.unwrap()
            | purger.delete_a_batch().await.unwrap()
        {}
        while publish_next(&dispatcher).await {}
        for list in store.lists().await.unwrap() {
            states.entry(list.uri).or_default().insert(list.state);
        }
        check_promises(&config, &wallets, clock.now());

        // A quarter of a list at each of the first steps. Every entry is drawn, and one in 256 goes to a wallet.
        if step < 12 {
            let block = store.reserve_block((MIN_ENTRIES / 4) as u16, clock.now()).await.unwrap().unwrap();
            let offers: Vec<Offer> = block.collect();
            assert!(offers.iter().all(|offer| given.insert(format!("{offer:?}"))));
            let enrolled = offers.iter().step_by(256).map(|offer| enrol(&store, offer, clock.now()));
            wallets.extend(try_join_all(enrolled).await.unwrap());
        }
        if step < 40 {
            // One wallet's renewals keep the first list alive for longer than the later ones.
            let renewed = assign(&store, &wallets[0], None, clock.now()).await.unwrap();
            let Assigned::Existing(kept) = renewed else { panic!("not renewed: {renewed:?}") };
            assert_eq!((kept.instance, &kept.entry), (wallets[0].instance, &wallets[0].entry));
            wallets[0].promised_until = clock.now() + PROMISE;
            store.revoke_by_code(&wallets[1 + 4 * step].code, clock.now()).await.unwrap();
            wallets[1 + 4 * step].is_revoked = true;
        }
        clock.advance(STEP);
        set_database_clock(&stack, STEP * (step as i32 + 1));
    }

    assert_eq!(given.len(), 3 * MIN_ENTRIES as usize);
    let used = wallets.iter().map(|wallet| &wallet.entry.uri).collect::<HashSet<_>>();
    let left = aggregation(&config);
    assert_eq!((used.len(), left.len()), (3, 2));
    for uri in used {
        let id = status_list::id_of(uri).unwrap();
        assert_eq!(
            Vec::from_iter(states[uri].clone()),
            [ListState::Spare, ListState::Open, ListState::Full, ListState::Retired]
        );
        assert_eq!(store.list_state(id).await.unwrap(), Some(ListState::Removed));
        assert!(!left.contains(uri) && read(&config, &id.to_string()).is_none());
        assert_eq!(store.owned_entries(id, MIN_ENTRIES).await.unwrap().count_invalid(), 0);
    }
    stack.stop().await;
}

async fn publish_next(dispatcher: &Dispatcher) -> bool {
    let Some(lease) = dispatcher.lease(1).await.unwrap().pop() else { return false };
    dispatcher.publisher.publish(&lease).await.unwrap();
    true
}

fn check_promises(config: &Config, wallets: &[Wallet], now: Timestamp) {
    let mut anchors = Anchors::default();
    anchors
        .trust(
            &mut File::new(
                std::fs::read(config.status_key.certificate_file.with_file_name("ca.crt")).unwrap(),
            ),
            now,
        )
        .unwrap();
    let fresh = |uri: String| {
        let token = read(config, &status_list::id_of(&uri).unwrap().to_string()).unwrap();
        let jws = Jws::parse_as(&token, status_list::TYPE, "ES256").unwrap();
        assert!(jws.is_signed_by(&anchors.verify(&jws.header.certificates().unwrap(), now).unwrap().key));
        let claims: Claims = jws.claims().unwrap();
        assert!(claims.sub == uri && clock::from_unix(claims.iat) > now - config.lifetimes.ttl.0);
        assert!(clock::from_unix(claims.exp) > now + DAY - config.lifetimes.ttl.0);
        (uri, claims.status_list.inflate().unwrap())
    };
    let lists: HashMap<_, _> = aggregation(config).into_iter().map(fresh).collect();
    for wallet in wallets.iter().filter(|wallet| wallet.promised_until > now) {
        assert_eq!(lists[&wallet.entry.uri].is_invalid(wallet.entry.idx), Some(wallet.is_revoked));
    }
}

async fn enrol(store: &Store, offer: &Offer, now: Timestamp) -> anyhow::Result<Wallet> {
    let key = SoftwareKey::generate().public();
    let code = RevocationCode::random();
    let registration =
        Registration { key: &key, mdvm_id: None, needs_device: false, code: &code, challenged_at: now };
    let Some(Registered::Accepted(id)) = store.create_account(registration, now).await? else {
        panic!("not registered")
    };
    let entry = StatusEntry { uri: String::new(), idx: 0 };
    let wallet = Wallet {
        id,
        key,
        code,
        instance: ClientInstanceId::random(),
        entry,
        promised_until: now + PROMISE,
        is_revoked: false,
    };
    let Assigned::New(HeldEntry { entry, .. }) = assign(store, &wallet, Some(offer), now).await? else {
        panic!("no new entry")
    };
    Ok(Wallet { entry, ..wallet })
}

async fn assign(
    store: &Store,
    wallet: &Wallet,
    offer: Option<&Offer>,
    now: Timestamp,
) -> anyhow::Result<Assigned> {
    let renewed = offer.is_none().then_some(wallet.instance);
    let until = now + PROMISE;
    let request = EntryRequest {
        wallet: wallet.id,
        key: &wallet.key,
        renewed,
        new: wallet.instance,
        until,
        max_entries: 1,
    };
    Ok(store.assign_entry(&request, offer, now).await?)
}

fn aggregation(config: &Config) -> Vec<String> {
    serde_json::from_str::<Aggregation>(&read(config, status_list::AGGREGATION).unwrap())
        .unwrap()
        .status_lists
}

fn read(config: &Config, name: &str) -> Option<String> {
    std::fs::read_to_string(config.bucket.url.to_file_path().unwrap().join(name)).ok()
}

/// The search path finds these functions before PostgreSQL's own.
fn set_database_clock(stack: &Running, ahead: SignedDuration) {
    let definition = |name| {
        format!(
            "CREATE OR REPLACE FUNCTION public.{name}() RETURNS timestamptz LANGUAGE sql STABLE
             RETURN pg_catalog.{name}() + interval '{} seconds';",
            ahead.as_secs()
        )
    };
    let mut psql = Command::new(wb_dev::postgres_program("psql").unwrap());
    psql.args(["--no-psqlrc", "--quiet", "--command", &["now", "clock_timestamp"].map(definition).concat()]);
    assert!(psql.args(stack.stack().unwrap().database_url).status().unwrap().success());
}

/// SoftHSM reads its settings from the environment, so the test runs again in a process that has them.
fn run_again_with_an_hsm() {
    let folder = tempfile::tempdir().unwrap();
    let mut test = Command::new(std::env::current_exe().unwrap());
    test.arg("simulation::")
        .env(FOLDER, folder.path())
        .env("SOFTHSM2_CONF", folder.path().join("hsm/softhsm2.conf"));
    let output = test.env("WB_STATUS__LIST_SIZE", MIN_ENTRIES.to_string()).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}");
}

async fn start_stack(path: &Path) -> anyhow::Result<Running> {
    let folder = Folder::open(path, false)?;
    let request = async |label: &str, subject: &str| {
        let keys = Keys::open_writable(&Token::new(&Config::load(&folder.file("config.toml"))?.hsm)?)?;
        let mut profile = Profile::default();
        profile.add_subject(subject)?;
        keys.generate(label)?;
        Ok(keys.request_certificate(label, &profile)?)
    };
    folder.provision_with(request).await?;
    let mut stack = Running::new(folder);
    stack.start_database(&["search_path=public,pg_catalog"]).await?;
    set_database_clock(&stack, SignedDuration::ZERO);
    Ok(stack)
}
