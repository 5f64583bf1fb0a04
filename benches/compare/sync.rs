//! What a sync costs when there is nothing to do, and for one edit.

use std::sync::atomic::Ordering::Relaxed;

use crate::{
    bench::{Bench, Samples},
    data,
    s3::{REQUESTS, serve},
};

const EDITED: &str = "project-020/folder-00/file-0050000.dat";

pub fn run(bench: &Bench) {
    println!("\n## Syncing 100,000 files\n");
    data::tree(&bench.path("one"), 100_000, 500.0);
    println!("| work | median s | spread s | peak MiB |\n| --- | --- | --- | --- |");
    for (work, script) in [
        ("first seal", "treeseal seal one sealed"),
        ("first sync, out", "treeseal sync one shared --share"),
        ("first sync, in", "treeseal sync two shared"),
    ] {
        println!("| {work} | {} |", Samples(vec![bench.time(script)]).cells());
    }
    let [mut seals, mut syncs, mut sends, mut receipts] = <[Samples; 4]>::default();
    for _ in 0..bench.runs.max(5) {
        seals.0.push(bench.time("treeseal seal one sealed"));
        syncs.0.push(bench.time("treeseal sync one shared"));
    }
    let (mut written, mut fetched) = (0, 0);
    for _ in 0..bench.runs {
        bench.run(&format!("echo edit >> one/{EDITED}"));
        bench.mark();
        sends.0.push(bench.time("treeseal sync one shared"));
        receipts.0.push(bench.time("treeseal sync two shared"));
        bench.run(&format!("cmp one/{EDITED} two/{EDITED}"));
        written = written.max(bench.count("shared", "-cnewer mark").1);
        // A folder keeps every index page that it fetches.
        fetched = fetched.max(bench.count("two/.treeseal/pages", "-cnewer mark").1);
    }
    for (work, samples) in
        [("seal, unchanged", &seals), ("sync, unchanged", &syncs), ("send one edit", &sends), ("receive it", &receipts)]
    {
        println!("| {work} | {} |", samples.cells());
    }
    println!("\nA sync with nothing to do takes {:.2} times as long as such a seal.", syncs.median() / seals.median());
    println!(
        "One edit writes {} KiB to the store, and its receiver fetches {} KiB of index.",
        written >> 10,
        fetched >> 10
    );

    bench.run("mkdir -p server/bucket; cp -r shared server/bucket");
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build().expect("a runtime");
    let address = serve(&runtime, &bench.path("server"));
    let requests = |script: &str| {
        REQUESTS.store(0, Relaxed);
        bench.run(&format!(
            "export AWS_ACCESS_KEY_ID=benchmark AWS_SECRET_ACCESS_KEY=benchmark AWS_ENDPOINT_URL=http://{address}\n{script}"
        ));
        REQUESTS.load(Relaxed)
    };
    let idle = requests("treeseal sync one s3://bucket/shared");
    let sending = requests(&format!("echo edit >> one/{EDITED}; treeseal sync one s3://bucket/shared"));
    let receiving = requests(&format!("treeseal sync two s3://bucket/shared; cmp one/{EDITED} two/{EDITED}"));
    println!(
        "On S3 it takes {idle} requests to find nothing to do, {sending} to send one edit and {receiving} to receive it."
    );
}
