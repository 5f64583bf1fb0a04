//! The tools take turns on the same source.

use crate::{
    bench::{Bench, Samples},
    data,
};

/// Scripts that see the source as `src`, and their own folders as `$STORE` and `$OUT`.
#[derive(Clone, Copy)]
struct Tool {
    name: &'static str,
    program: &'static str,
    /// Whether it counts as a rival, rather than as a yardstick.
    encrypts: bool,
    version: &'static str,
    environment: &'static str,
    /// Untimed, once for each store.
    create: &'static str,
    /// Untimed, around each timed script.
    before: &'static str,
    after: &'static str,
    /// Seal, open, and seal again with nothing changed. An empty one is left out.
    work: [&'static str; 3],
}

const PLAIN: Tool = Tool {
    name: "",
    program: "",
    encrypts: true,
    version: "",
    environment: "",
    create: "",
    before: "",
    after: "",
    work: [""; 3],
};

const TREESEAL: Tool = Tool {
    name: "treeseal",
    program: "treeseal",
    version: "treeseal --version | tr '\\n' ' '",
    work: ["treeseal seal src $STORE", "treeseal open $STORE $OUT", "treeseal seal src $STORE"],
    ..PLAIN
};

const COPY: Tool =
    Tool { name: "cp -r", program: "cp", encrypts: false, work: ["cp -r --reflink=never src $STORE", "", ""], ..PLAIN };

const DIRECT_WRITE: Tool = Tool {
    name: "dd, direct I/O",
    program: "dd",
    encrypts: false,
    create: "mkdir $STORE",
    work: ["dd if=src/file of=$STORE/file bs=16M oflag=direct", "", ""],
    ..PLAIN
};

const AGE: Tool = Tool {
    name: "age",
    program: "age",
    version: "echo age $(age --version)",
    create: "mkdir $STORE $OUT; test -f age.key || age-keygen -o age.key",
    work: ["age -e -i age.key -o $STORE/file src/file", "age -d -i age.key -o $OUT/file $STORE/file", ""],
    ..PLAIN
};

const TAR_AND_AGE: Tool = Tool {
    name: "tar and age",
    work: ["tar -C src -c . | age -e -i age.key -o $STORE/file", "age -d -i age.key $STORE/file | tar -C $OUT -x", ""],
    ..AGE
};

const RCLONE: Tool = Tool {
    name: "rclone crypt",
    program: "rclone",
    version: "rclone version | sed -n 1p",
    environment: "export RCLONE_CONFIG=$PWD/$STORE.conf",
    create: "rclone config create sealed crypt remote=$PWD/$STORE password=benchmark --obscure",
    work: ["rclone sync src sealed:", "rclone sync sealed: $OUT", "rclone sync src sealed:"],
    ..PLAIN
};

const RESTIC: Tool = Tool {
    name: "restic",
    program: "restic",
    version: "restic version | cut -d' ' -f1,2",
    environment: "export RESTIC_REPOSITORY=$PWD/$STORE RESTIC_PASSWORD=benchmark RESTIC_COMPRESSION=off",
    create: "restic init",
    work: ["cd src; restic backup .", "restic restore latest --target $OUT", "cd src; restic backup ."],
    ..PLAIN
};

const GOCRYPTFS: Tool = Tool {
    name: "gocryptfs",
    program: "gocryptfs",
    version: "gocryptfs -version | cut -d';' -f1",
    create: "mkdir -p $STORE mount; echo benchmark > password; gocryptfs -init -passfile password $STORE",
    before: "gocryptfs -passfile password $STORE mount &> /dev/null",
    after: "fusermount -u mount",
    work: ["cp -r src/. mount", "cp -r mount $OUT", ""],
    ..PLAIN
};

pub fn large_file(bench: &Bench) {
    data::large_file(&bench.path("src/file"), 1024);
    compare(bench, "One file of 1 GiB", &[TREESEAL, DIRECT_WRITE, COPY, AGE, RCLONE, RESTIC, GOCRYPTFS], false);
}

pub fn small_files(bench: &Bench) {
    let bytes = data::tree(&bench.path("src"), 50_000, 4000.0);
    compare(
        bench,
        &format!("50,000 files, {} MB", bytes / 1_000_000),
        &[TREESEAL, COPY, TAR_AND_AGE, RCLONE, RESTIC, GOCRYPTFS],
        true,
    );
}

fn compare(bench: &Bench, title: &str, tools: &[Tool], is_tree: bool) {
    println!("\n## {title}\n");
    let is_usable = |tool: &&Tool| {
        bench.has(tool.program) && (tool.before.is_empty() || std::path::Path::new("/dev/fuse").exists())
    };
    let (tools, missing): (Vec<&Tool>, Vec<&Tool>) = tools.iter().partition(is_usable);
    missing.iter().for_each(|tool| println!("skipped: {} is not available", tool.name));
    let versions: Vec<_> = tools.iter().filter(|tool| tool.encrypts).map(|tool| bench.run(tool.version)).collect();
    println!("{}; {} runs\n", versions.join("; "), bench.runs);

    let mut samples = vec![<[Samples; 3]>::default(); tools.len()];
    for run in 0..bench.runs {
        // Each run starts with another tool, so that none always follows the same one.
        for at in (0..tools.len()).map(|turn| (turn + run) % tools.len()) {
            take_turn(bench, tools[at], &format!("{run}-{at}"), is_tree, &mut samples[at]);
        }
    }
    println!(
        "| work | tool | median s | spread s | peak MiB | time ÷ treeseal's |\n| --- | --- | --- | --- | --- | --- |"
    );
    let mut verdicts = Vec::new();
    for (step, work) in ["seal", "open", "seal again"].into_iter().enumerate() {
        let measured = tools
            .iter()
            .zip(&samples)
            .map(|(tool, samples)| (tool, &samples[step]))
            .filter(|(_, samples)| !samples.0.is_empty());
        let ratios: Vec<_> =
            measured.map(|(tool, theirs)| (tool, theirs, theirs.median() / samples[0][step].median())).collect();
        ratios
            .iter()
            .for_each(|(tool, theirs, ratio)| println!("| {work} | {} | {} | {ratio:.2} |", tool.name, theirs.cells()));
        let fastest = ratios.iter().skip(1).filter(|(tool, ..)| tool.encrypts).min_by(|a, b| a.2.total_cmp(&b.2));
        verdicts.extend(
            fastest.map(|(tool, _, ratio)| {
                format!("{work}: {ratio:.2} times the speed of the fastest peer, {}", tool.name)
            }),
        );
    }
    println!("\n{}", verdicts.join("\n"));
}

fn take_turn(bench: &Bench, tool: &Tool, turn: &str, is_tree: bool, samples: &mut [Samples; 3]) {
    let script = |script: &str| format!("STORE=store-{turn} OUT=out-{turn}\n{}\n{script}", tool.environment);
    bench.run(&script(tool.create));
    for (step, work) in
        tool.work.into_iter().enumerate().filter(|(step, work)| !work.is_empty() && (is_tree || *step < 2))
    {
        bench.warm(&if step == 1 { format!("store-{turn}") } else { "src".to_owned() });
        bench.run(&script(tool.before));
        samples[step].0.push(bench.time(&script(work)));
        bench.run(&script(tool.after));
        if step == 1 {
            bench.run(&script("diff -r src $OUT"));
        }
    }
    // Trees stay until the end: ext4 is slow to reuse inodes that were just freed, which would tax the next tool.
    if !is_tree {
        bench.run(&script("rm -rf $STORE $OUT"));
    }
}
