//! The planner against a simulated cluster, HSM and CA, over years, with crashes and stale reads.

mod api_server;
mod backups;
mod day_two;
mod devices;
mod hsm;
mod odd_objects;
mod pins;
mod records;
mod snapshots;
mod world;

use std::collections::VecDeque;

use futures::executor::block_on;
use jiff::{SignedDuration, Timestamp};
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use serde_json::{Value, json};
use wb_crd::{Kind, Purpose, SigningKey};

use self::api_server::ApiServer;
use self::hsm::PIN;
use self::world::{Ca, NAME, World};
use crate::drift::Previews;
use crate::observed::Observed;
use crate::plan::{plan, status};

const DAY: SignedDuration = SignedDuration::from_hours(24);

struct Simulation {
    world: World,
    previews: Previews,
    random: TestRng,
    crashes: bool,
    /// Earlier states of the cluster, from which the operator sometimes reads. Without any, it never does.
    past: Option<VecDeque<ApiServer>>,
    /// Until when there may be no valid key: at the start, and after an outage that was longer than the notice.
    excused_until: Timestamp,
    /// Of the SigningKeys, from some time ago.
    backup: Vec<Value>,
}

impl Simulation {
    fn new(seed: u8, crashes: bool, reads_stale: bool) -> Self {
        let world = World::new();
        let random = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
        Self {
            excused_until: world.now + DAY,
            backup: Vec::new(),
            world,
            previews: Previews::default(),
            random,
            crashes,
            past: reads_stale.then(VecDeque::new),
        }
    }

    fn below(&mut self, bound: u32) -> u32 {
        self.random.next_u32() % bound
    }

    /// Runs until nothing is left to do before `end`.
    fn run_until(&mut self, end: Timestamp) {
        for _ in 0..5000 {
            let (is_busy, look_again) = self.pass();
            self.world.now += SignedDuration::from_secs(1);
            let is_busy = self.world.tick() | is_busy;
            self.check();
            if !is_busy && self.world.now >= end {
                return;
            } else if !is_busy {
                // The operator oversleeps, as when it is down. Leaping keeps years of retries quick.
                let due = look_again.map_or(end, |due| due.max(self.world.now + DAY / 4));
                self.world.now = due.min(self.world.next_event()).min(end).max(self.world.now);
                self.past.iter_mut().for_each(VecDeque::clear);
            }
        }
        panic!(
            "the backend does not settle: {:#}",
            self.world.api.find(Kind::WalletBackend, NAME).unwrap()["status"]
        );
    }

    fn pass(&mut self) -> (bool, Option<Timestamp>) {
        let lag = self.below(16) as usize;
        let stale = self.past.as_ref().and_then(|past| past.get(lag)).cloned();
        let api = stale.as_ref().unwrap_or(&self.world.api);
        let previews = std::mem::take(&mut self.previews);
        let mut seen = block_on(Observed::read(api, NAME, previews, self.world.now)).unwrap().unwrap();
        let mut plan = plan(&seen);
        if !plan.to_preview.is_empty() {
            block_on(seen.preview(api, &plan.to_preview));
            plan = crate::plan::plan(&seen);
        }
        if let Some(past) = &mut self.past {
            past.truncate(2);
            past.push_front(self.world.api.clone());
        }
        plan.actions.extend(status(&plan, &seen));
        self.previews = seen.previews;
        let crashes = self.crashes && self.below(4) == 0;
        for action in &plan.actions {
            if !crashes || self.below(2) == 0 {
                self.world.api.execute(action, self.world.now);
            }
        }
        (stale.is_some() || !plan.actions.is_empty(), plan.look_again)
    }

    fn check(&self) {
        let api = &self.world.api;
        let now = self.world.now;
        assert!(api.count() < 72, "objects pile up: {:?}", api.names());
        let has_valid_keys = self
            .world
            .serving_chains()
            .is_some_and(|chains| chains.iter().all(|chain| chain.not_after() > now));
        assert!(
            has_valid_keys || now < self.excused_until,
            "no valid key at {now}: {:#}",
            api.find(Kind::WalletBackend, NAME).unwrap()["status"]
        );
    }

    fn settle(&mut self) {
        self.run_until(self.world.now + SignedDuration::from_secs(1));
    }

    fn condition(&self, name: &str) -> String {
        let conditions = self.world.api.find(Kind::WalletBackend, NAME).unwrap()["status"]["conditions"]
            .as_array()
            .unwrap();
        let condition = conditions.iter().find(|condition| condition["type"] == name).unwrap();
        format!("{} {}", condition["status"].as_str().unwrap(), condition["reason"].as_str().unwrap())
    }

    fn restore(&mut self, keys: &[Value], loses_pods: bool) {
        self.world.restore_keys(keys);
        self.world.make_backend_again(loses_pods);
        // An offline CA takes its time.
        self.excused_until = self.excused_until.max(self.world.now + 4 * DAY);
    }

    /// A copy in another cluster rotates twice and destroys what it may, while the original stands still.
    fn drill(&mut self, namespace: &str, with_status: bool) {
        let original = self.world.move_to_a_copy(namespace, with_status);
        self.world.cluster = self.random.next_u32().max(1);
        self.excused_until = self.world.now + 12 * DAY;
        self.past.iter_mut().for_each(VecDeque::clear);
        let policy = json!({"destroyAfter": "1s", "activationDelay": "0s"});
        self.world.change(json!({"wiaKey": policy, "statusKey": policy, "mdvmKey": policy}));
        for _ in 0..2 {
            for purpose in self.world.purposes() {
                self.world.annotate(&purpose.rotation_annotation(), self.world.now);
            }
            self.run_until(self.world.now + 3 * DAY);
        }
        assert_eq!(self.condition("Ready"), "True Serving");
        let ca = self.world.api.find(Kind::Secret, "ca").unwrap().clone();
        self.world.api = original;
        self.world.cluster = 0;
        self.world.api.put(Kind::Secret, ca, self.world.now);
        self.past.iter_mut().for_each(VecDeque::clear);
    }

    fn keys(&self) -> Vec<SigningKey> {
        block_on(Observed::read(&self.world.api, NAME, Previews::default(), self.world.now))
            .unwrap()
            .unwrap()
            .keys
    }

    /// Does one of the things that people and dependencies do, and lets it play out.
    fn disturb(&mut self) {
        let choice = self.below(15);
        let number = self.below(1000);
        let now = self.world.now;
        let purpose = self.world.purposes().into_iter().cycle().nth(number as usize).unwrap();
        let policy = purpose.field();
        match choice {
            0 => self.world.annotate(&purpose.rotation_annotation(), now),
            1 => self.world.annotate(wb_crd::ROTATE_CHALLENGE_KEY, now),
            2 => self.world.change(json!({"provider": {"walletVersion": now}, "replicas": 1 + number % 3})),
            3 => self.world.choose([Ca::Secret, Ca::CertManager, Ca::Offline][number as usize % 3]),
            4 => self.world.change(json!({policy: {
                "activationDelay": format!("{}d", number % 4),
                "destroyAfter": (!number.is_multiple_of(5)).then_some("2d"),
                "certificate": {"duration": if number.is_multiple_of(3) { "150d" } else { "365d" }},
            }})),
            5 => self.world.compromise(purpose),
            6 => self.restore(&self.world.back_up(number.is_multiple_of(3)), number.is_multiple_of(2)),
            11 => self.restore(&[], number.is_multiple_of(2)),
            12 if number.is_multiple_of(3) => self.world.restore_keys(&self.backup),
            12 => self.restore(&self.backup.clone(), number.is_multiple_of(2)),
            13 => self.backup = self.world.back_up(number.is_multiple_of(2)),
            14 => self.drill(["test", "drill"][number as usize % 2], number.is_multiple_of(3)),
            7 => {
                self.world.set_pin(&format!("wrong at {now}"));
                self.run_until(now + 4 * DAY);
                self.world.set_pin(PIN);
            }
            8 if number.is_multiple_of(3) => {
                // A ceremony makes a key, and later the team lets the operator make its own again.
                self.world.adopt(purpose);
                self.run_until(now + 10 * DAY);
                self.world.change(json!({policy: {"adopt": null}}));
                // An adopted key has no number in the HSM, so a backup from before it could not be told from a new one.
                self.backup = self.world.back_up(false);
            }
            _ => {
                let days = if number.is_multiple_of(8) { 45 } else { 1 + number.cast_signed() % 5 };
                self.world.break_ca(now + days * DAY, number.is_multiple_of(2));
                if days > 5 {
                    self.excused_until = now + (days + 4) * DAY;
                }
                self.run_until(now + days * DAY);
            }
        }
    }
}

#[test]
fn invariant_9_ten_years_pass_with_a_valid_key_none_wrongly_destroyed_or_used_again_and_no_pile_of_objects() {
    let seeds = std::env::var("SEEDS").map_or(2, |count| count.parse().unwrap());
    std::thread::scope(|threads| {
        for seed in 0..seeds {
            let thread = std::thread::Builder::new().name(format!("seed {seed}"));
            thread.spawn_scoped(threads, move || live_ten_years(seed)).unwrap();
        }
    });
}

fn live_ten_years(seed: u8) {
    let reads_stale = seed % 2 == 1;
    let mut simulation = Simulation::new(seed, true, reads_stale);
    // Of every four seeds, one of each kind has the third key.
    if matches!(seed % 4, 1 | 2) {
        simulation.turn_devices_on();
    }
    let end = simulation.world.now + 3653 * DAY;
    while simulation.world.now < end {
        let days = 15 + simulation.below(70).cast_signed();
        simulation.run_until(simulation.world.now + days * DAY);
        simulation.disturb();
    }
    // Chance may never have allowed destruction.
    for purpose in Purpose::all() {
        simulation.world.change(json!({purpose.field(): {"destroyAfter": "2d"}}));
    }
    for _ in 0..2 {
        simulation.run_until(simulation.world.now + 15 * DAY);
        simulation.world.annotate(&Purpose::Wia.rotation_annotation(), simulation.world.now);
    }
    simulation.run_until(simulation.world.now + 15 * DAY);
    let world = &simulation.world;
    let keys = simulation.keys();
    assert_eq!(simulation.condition("Ready"), "True Serving");
    assert!(world.hsm.makers.len() > 40);
    let own = keys.iter().filter(|key| !key.spec.adopted && key.spec.owner == key.metadata.uid);
    let retired = own.filter_map(|key| Some((&*key.spec.label, key.spec.retired_at?.0)));
    let (kept, destroyed): (Vec<_>, Vec<_>) =
        retired.partition(|&(label, _)| world.hsm.keys.contains_key(label));
    assert!(!destroyed.is_empty() && kept.iter().all(|&(_, at)| at + 3 * DAY > world.now), "{kept:?}");
    // The operator itself reads nothing stale. A deposed leader may repeat a Job.
    assert!(
        reads_stale || world.hsm.refused_pins.values().all(|&tries| tries == 1),
        "{:?}",
        world.hsm.refused_pins
    );
}

#[test]
fn a_ca_that_denies_or_is_silent_leaves_the_old_key_serving_and_is_reported() {
    for (denies, expected) in [(true, "True CertificateDenied"), (false, "True CertificateAwaitingApproval")]
    {
        let mut simulation = Simulation::new(0, false, false);
        simulation.world.choose(Ca::CertManager);
        simulation.settle();
        simulation.world.break_ca(simulation.world.now + 999 * DAY, denies);
        simulation.run_until(simulation.world.now + 182 * DAY);
        assert_eq!(
            [simulation.condition("Ready"), simulation.condition("RotationBlocked")],
            ["True Serving", expected]
        );
    }
}

#[test]
fn optional_fields_reach_the_servers() {
    let mut simulation = Simulation::new(0, false, false);
    let issuer = json!({"issuer": "mdvm", "cas": [{"secret": "ca", "key": "roots"}], "fetchCrls": true});
    let status = json!({"issuer": "lists", "publishEvery": "10m"});
    let retention = json!({"auditLog": "9d"});
    simulation.world.change(json!({"mdvm": {"issuers": [issuer]}, "status": status, "retention": retention}));
    simulation.settle();
    let template = &simulation.world.api.find(Kind::Deployment, NAME).unwrap()["spec"]["template"];
    let config = template["metadata"]["annotations"][crate::resources::CONFIG].as_str().unwrap();
    let toml = simulation.world.file(config, "config.toml").unwrap();
    for line in
        ["fetch_crls = true", r#"issuer = "lists""#, r#"publish_every = "10m""#, r#"audit_log = "9d""#]
    {
        assert!(toml.contains(line), "{toml}");
    }
}
