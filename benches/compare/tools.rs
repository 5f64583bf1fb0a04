//! How each tool is run.

/// Scripts that see the source as `src`, and their own folders as `$STORE` and `$OUT`.
#[derive(Clone, Copy)]
pub struct Tool {
    pub name: &'static str,
    pub program: &'static str,
    /// Whether it counts as a rival, rather than as a yardstick.
    pub encrypts: bool,
    pub version: &'static str,
    pub environment: &'static str,
    /// Untimed, once for each store.
    pub create: &'static str,
    /// Untimed, around each timed script.
    pub before: &'static str,
    pub after: &'static str,
    /// Seal, open, and seal again with nothing changed. An empty one is left out.
    pub work: [&'static str; 3],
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

pub const TREESEAL: Tool = Tool {
    name: "treeseal",
    program: "treeseal",
    version: "treeseal --version | tr '\\n' ' '",
    work: ["treeseal seal src $STORE", "treeseal open $STORE $OUT", "treeseal seal src $STORE"],
    ..PLAIN
};

pub const COPY: Tool =
    Tool { name: "cp -r", program: "cp", encrypts: false, work: ["cp -r --reflink=never src $STORE", "", ""], ..PLAIN };

pub const DIRECT_WRITE: Tool = Tool {
    name: "dd, direct I/O",
    program: "dd",
    encrypts: false,
    create: "mkdir $STORE $OUT",
    work: [
        "dd if=src/file of=$STORE/file bs=16M oflag=direct",
        "dd if=$STORE/file of=$OUT/file bs=16M iflag=direct oflag=direct",
        "",
    ],
    ..PLAIN
};

pub const AGE: Tool = Tool {
    name: "age",
    program: "age",
    version: "echo age $(age --version)",
    create: "mkdir $STORE $OUT; test -f age.key || age-keygen -o age.key",
    work: ["age -e -i age.key -o $STORE/file src/file", "age -d -i age.key -o $OUT/file $STORE/file", ""],
    ..PLAIN
};

pub const TAR_AND_AGE: Tool = Tool {
    name: "tar and age",
    work: ["tar -C src -c . | age -e -i age.key -o $STORE/file", "age -d -i age.key $STORE/file | tar -C $OUT -x", ""],
    ..AGE
};

pub const RCLONE: Tool = Tool {
    name: "rclone crypt",
    program: "rclone",
    version: "rclone version | sed -n 1p",
    environment: "export RCLONE_CONFIG=$PWD/$STORE.conf",
    create: "rclone config create sealed crypt remote=$PWD/$STORE password=benchmark --obscure",
    work: ["rclone sync src sealed:", "rclone sync sealed: $OUT", "rclone sync src sealed:"],
    ..PLAIN
};

pub const RESTIC: Tool = Tool {
    name: "restic",
    program: "restic",
    version: "restic version | cut -d' ' -f1,2",
    environment: "export RESTIC_REPOSITORY=$PWD/$STORE RESTIC_PASSWORD=benchmark RESTIC_COMPRESSION=off",
    create: "restic init",
    work: ["cd src; restic backup .", "restic restore latest --target $OUT", "cd src; restic backup ."],
    ..PLAIN
};

pub const GOCRYPTFS: Tool = Tool {
    name: "gocryptfs",
    program: "gocryptfs",
    version: "gocryptfs -version | cut -d';' -f1",
    create: "mkdir -p $STORE mount; echo benchmark > password; gocryptfs -init -passfile password $STORE",
    before: "gocryptfs -passfile password $STORE mount &> /dev/null",
    after: "fusermount -u mount",
    work: ["cp -r src/. mount", "cp -r mount $OUT", ""],
    ..PLAIN
};

pub const RUSTIC: Tool = Tool {
    name: "rustic",
    program: "rustic",
    version: "rustic --version",
    environment: "export RUSTIC_REPOSITORY=$PWD/$STORE RUSTIC_PASSWORD=benchmark",
    create: "rustic init --set-compression 0",
    work: ["cd src; rustic backup .", "rustic restore latest $OUT", "cd src; rustic backup ."],
    ..PLAIN
};

pub const BORG: Tool = Tool {
    name: "borg",
    program: "borg",
    version: "borg --version",
    environment: "export BORG_REPO=$PWD/$STORE BORG_PASSPHRASE=benchmark",
    create: "borg init -e repokey; mkdir $OUT",
    work: [
        "cd src; borg create -C none ::first .",
        "cd $OUT; borg extract ::first",
        "cd src; borg create -C none ::second .",
    ],
    ..PLAIN
};

pub const BUPSTASH: Tool = Tool {
    name: "bupstash",
    program: "bupstash",
    version: "bupstash version",
    environment: "export BUPSTASH_REPOSITORY=$PWD/$STORE BUPSTASH_KEY=$PWD/$STORE.key BUPSTASH_SEND_LOG=$PWD/$STORE.log",
    create: "bupstash init; bupstash new-key -o $BUPSTASH_KEY; mkdir $OUT",
    work: [
        "bupstash put -q --compression none src",
        "bupstash restore -q --into $OUT 'id=*'",
        "bupstash put -q --compression none src",
    ],
    ..PLAIN
};
