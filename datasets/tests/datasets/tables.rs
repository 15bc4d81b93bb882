//! Labels in CSV files.

use crate::packing::*;

fn photos() -> Files {
    Files::pets(|number, _| format!("pets/images/{number}.png"))
}

fn table(header: &str, row: impl Fn(usize, &str) -> String) -> String {
    pets().fold(header.to_owned(), |text, (number, class)| text + &row(number, class) + "\n")
}

fn plain() -> String {
    table("file,label\n", |number, class| format!("{number}.png,{class}"))
}

#[test]
fn a_table_reads_the_same_however_a_spreadsheet_saved_it() {
    let text = plain().replace("cat", "café");
    let clean = photos().with("pets/labels.csv", &text).import();
    assert_eq!(clean.warns(&[]).summary.classes, ["café", "dog"]);
    let semicolons = text.replace(',', ";");
    for (form, bytes) in [
        ("BOM and CRLF", format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes()),
        ("CR", text.replace('\n', "\r").into()),
        ("UTF-16", utf16(&format!("\u{feff}{}", text.replace(',', "\t")), false)),
        ("UTF-16 big-endian", utf16(&format!("\u{feff}{text}"), true)),
        ("UTF-16 unmarked", utf16(&text, false)),
        ("Windows-1252", encoding_rs::WINDOWS_1252.encode(&semicolons).0.into()),
        (
            "a line pasted from 1252",
            [text.replace("\n0.png,café", "").as_bytes(), b"0.png,caf\xe9"].concat(),
        ),
        ("decomposed", text.replacen('é', "e\u{301}", 3).into()),
        ("sep=", format!("sep=;\n{semicolons}").into()),
        ("title", format!("Pets, as of May\n\n{text}").into()),
        ("padded title", format!("Pets;\n;\n{semicolons}").into()),
        ("empty rows", text.replace('\n', "\n,\n\n").into()),
        ("empty columns", format!(",{}", text.replace('\n', ",,\n,")).into()),
        ("spaces", text.replace(',', " ,\u{a0}").replace('\n', " \n ").into()),
        (
            "quotes",
            format!("\"{}\"", text.trim().replace(',', "\", \"").replace('\n', "\"\n\"")).into(),
        ),
        ("no header", text.replace("file,label\n", "").into()),
        ("other language", text.replace("file,label", "Datei,Klasse").into()),
    ] {
        let imported = photos().with("pets/labels.csv", bytes).import();
        assert!(
            imported.file == clean.file && imported.summary == clean.summary,
            "{form}: {:?}",
            imported.summary
        );
    }
}

#[test]
fn the_columns_are_found_in_any_usual_arrangement() {
    let index = |class: &str| usize::from(class == "dog");
    for text in [
        table("Label,Image name\n", |number, class| format!("{class},{number}.PNG")),
        table("id,class\n", |number, class| format!("{number},{class}")),
        table(",id,breed\n", |number, class| format!("{},{number},{class}", 23 - number)),
        table("path,label\n", |number, class| {
            format!("C:\\Users\\me\\photos\\{number}.png,{class}")
        }),
        table("path,label,note\n", |number, class| {
            format!("./images/{number}.png,{class},\"a,\nb\"")
        }),
        table("file,class,class name\n", |number, class| {
            format!("{number}.png,{},{class}", index(class))
        }),
        table("filename, cat, dog\n", |number, class| {
            format!("{number}.png, {}, {}", 1 - index(class), index(class))
        }),
        table("", |number, class| format!("images/{number}.png {class}")),
    ] {
        photos().with("pets/labels.csv", text).import().is_pets().warns(&[]);
    }
    // Both columns hold names of images here.
    let numbers = table("label,id\n", |number, class| format!("{}.0,{number}", index(class)));
    photos()
        .with("labels.csv", numbers)
        .with("classes.txt", "cat\ndog")
        .import()
        .is_pets()
        .warns(&[]);
}

#[test]
fn splits_come_from_a_column_the_table_s_name_or_the_folders() {
    let column = table("file,label,set\n", |number, class| {
        format!("{number}.png,{class},{}", split_of(number))
    });
    photos().with("all.csv", column).import().is_pets().is_split().warns(&[]);

    // Each split numbers its images from 0.
    let name = |number: usize| format!("{}.png", if number < 16 { number } else { number % 4 });
    let mut files = Files::pets(|number, _| format!("{}/{}", split_of(number), name(number)));
    for split in ["train", "val", "test"] {
        let row = |number, class: &str| match split_of(number).name() == split {
            true => format!("{},{class}", name(number)),
            false => String::new(),
        };
        files = files.with(&format!("{split}_labels.csv"), table("file,label\n", row));
    }
    let files = files.with("sample_submission.csv", "file,label\n0.png,dog\n");
    files.import().is_pets().is_split().warns(&[]);

    let folders = Files::pets(|number, _| format!("{}/{number}.png", split_of(number)));
    folders.with("labels.csv", plain()).import().is_pets().is_split().warns(&[]);
}

#[test]
fn fastai_s_is_valid_column_gives_the_validation_split() {
    let text = |[no, yes]: [&str; 2]| {
        let flag = |number| if (16..20).contains(&number) { yes } else { no };
        table("name,label,is_valid\n", |n, class| format!("{n}.png,{class},{}", flag(n)))
    };
    let images = Files::pets(|n, _| format!("{}/{n}.png", if n < 20 { "train" } else { "test" }));
    let files = |flags| images.clone().with("labels.csv", text(flags));
    for flags in [["False", "True"], ["FALSE", "TRUE"], ["0", "1"]] {
        files(flags).import().is_pets().is_split().warns(&[]);
    }
    let sound = photos().with("labels.csv", text(["True", "False"])).import();
    sound.warns(&["labels.csv: `is_valid` is true in most rows"]);
    assert_says(&files(["False", "maybe"]).refusal(), &["labels.csv", "line 18", "`maybe`"]);

    let unlabelled = table("name,label,is_valid\n", |n, _| format!("{n}.png,,{}", n < 4));
    assert_says(&photos().with("labels.csv", unlabelled).refusal(), &["labels.csv", "no labels"]);
    let alone = table("name,is_valid\n", |n, _| format!("{n}.png,{}", n % 2 == 0));
    assert_eq!(photos().with("labels.csv", alone).import().summary.classes, ["false", "true"]);
}

#[test]
fn a_table_of_splits_alone_is_named() {
    let splits = table("file,split\n", |n, _| format!("{n}.png,{}", split_of(n)));
    let files = photos().with("labels.csv", plain()).with("splits.csv", splits);
    files.import().is_pets().warns(&["splits.csv: skipped, because it has splits but no labels"]);
}

#[test]
fn rows_and_images_without_a_partner_are_named() {
    let text = plain().replace("label\n", "label\n\ngone.png,cat\n0.png,cat\n30.png,\n");
    let files = photos().with("pets/images/30.png", picture(30).png()).with("labels.csv", text);
    files
        .import()
        .is_pets()
        .warns(&["line 3 of labels.csv: skipped, because the image `gone.png`", "30.png"]);
}

#[test]
fn a_row_of_totals_does_not_change_what_the_columns_mean() {
    let marks = table("file,cat,dog\n", |n, _| format!("{n}.png,{},{}", 1 - n % 2, n % 2));
    let files = photos().with("labels.csv", marks + "Total,12,12\n");
    files.import().is_pets().warns(&["line 26 of labels.csv: skipped"]);
}

#[test]
fn a_word_among_numbered_labels_is_named() {
    let files = |odd: &str| {
        let numbers = table("file,label\n", |n, _| format!("{n}.png,{}", n % 2));
        (photos().with("pets/images/30.png", picture(30).png()))
            .with("labels.csv", format!("{numbers}30.png,{odd}\n"))
            .with("classes.txt", "cat\ndog")
    };
    files("#DIV/0!").import().is_pets().warns(&["30.png: skipped"]);
    assert_says(&files("1?").import().summary.warnings[0], &["labels.csv", "line 26 has `1?`"]);
}

#[test]
fn a_namesake_in_another_folder_is_not_taken_for_a_missing_image() {
    let path = |number: usize| format!("part{}/{number}.png", number / 12);
    let text = table("file,label\n", |number, class| format!("{},{class}", path(number)));
    let files =
        Files::pets(|number, _| path(number)).with("labels.csv", text + "part1/0.png,dog\n");
    files.import().is_pets().warns(&["part1/0.png"]);
}

#[test]
fn a_namesake_in_another_split_is_not_taken_for_a_missing_image() {
    // Each split numbers its images from 0.
    let name = |number: usize| format!("{}.png", if number < 16 { number } else { number % 4 });
    let images = Files::pets(|number, _| format!("{}/{}", split_of(number), name(number)));
    let lists = ["train", "val", "test"].into_iter().fold(images.clone(), |files, split| {
        let listed = pets().filter(|&(number, _)| split_of(number).name() == split);
        let rows: String = listed.map(|(n, class)| format!("{},{class}\n", name(n))).collect();
        files.with(&format!("{split}.csv"), format!("file,label\n{rows}"))
    });
    let column =
        table("file,label,split\n", |n, class| format!("{},{class},{}", name(n), split_of(n)));
    for files in [lists, images.with("all.csv", column)] {
        let imported = files.without(|name| name == "train/3.png").import();
        imported
            .is_split()
            .warns(&[".csv: skipped, because the image `3.png` is not in its split"]);
        assert_eq!(imported.counts(), [15, 4, 4]);
    }
}

#[test]
fn a_table_may_reach_into_another_split_s_folder() {
    let images = Files::pets(|number, _| format!("{}/{number}.png", split_of(number)));
    images.clone().with("train.csv", plain()).import().is_pets().is_split().warns(&[]);

    let spelt_out = plain().replace("\n16.png", "\nval/16.png");
    let one_of_val: Vec<_> = spelt_out.lines().take(18).collect();
    let imported = images.clone().with("train.csv", one_of_val.join("\n")).import();
    assert!(imported.labels().contains(&(16, "cat", split_of(16))));

    let moved = |number| split_of(if number == 20 { 0 } else { number });
    let column = table("file,label,split\n", |n, class| format!("{n}.png,{class},{}", moved(n)));
    assert_eq!(images.with("all.csv", column).import().is_pets().warns(&[]).counts(), [17, 4, 3]);
}

#[test]
fn an_ambiguous_table_is_refused_with_its_cause() {
    for (text, parts) in [
        (plain() + "3.png,cat\n", &["line 26", "3.png", "`cat`", "line 5", "`dog`"][..]),
        (plain().replace("3.png,dog", "3.png,dog, big"), &["line 5", "more cells"]),
        (plain().replace("\n3.png,dog", "\n3.png,\"dog"), &["line 5", "several lines"]),
        (
            table("file,pet,size\n", |n, class| format!("{n}.png,{class},{}", n % 3)),
            &["`pet` or `size`"],
        ),
        (table("file,class,xmin\n", |n, class| format!("{n}.png,{class},4")), &["boxes"]),
        (
            table("file,cat,dog\n", |n, _| format!("{n}.png,1,{}", n % 2)),
            &["line 3", "several classes"],
        ),
        (
            table("file,label,split\n", |n, c| format!("{n}.png,{c},{}", ["train", "tst"][n % 2])),
            &["`tst`"],
        ),
        (plain().replace(".png", "x.png"), &["no row has"]),
    ] {
        let message = photos().with("labels.csv", text).refusal();
        assert_says(&message, &[parts, &["labels.csv: "]].concat());
    }
    let twice = photos().with("pets/other/3.png", picture(3).png()).with("labels.csv", plain());
    assert_says(&twice.refusal(), &["pets/images/3.png or pets/other/3.png"]);
    assert_says(&photos().with("labels.xlsx", "PK").refusal(), &["labels.xlsx", "workbook"]);
}

#[test]
fn a_table_about_something_else_leaves_class_folders_alone() {
    let credits =
        table("file,photographer\n", |number, _| format!("{number:02}.png,p{}", number % 3));
    Files::clean().with("credits.csv", credits).import().is_pets().warns(&["credits.csv"]);
    let mistakes = "file,label\n00.png,dog\n01.png,cat\n";
    Files::clean()
        .with("mistakes.csv", mistakes)
        .import()
        .is_pets()
        .warns(&["`csv` labels for 2 images"]);
}

fn class_folders() -> Files {
    Files::pets(|number, class| format!("{class}/{number}.png"))
}

#[test]
fn class_folders_overrule_a_table_without_a_header() {
    let clean = class_folders().import();
    let author = |number: usize| ["Alice", "Bob", "Carol"][number % 3];
    for (name, text) in [
        ("credits.txt", table("", |n, class| format!("{class}/{n}.png,{}", author(n)))),
        ("md5sums.txt", table("", |n, class| format!("{:032x}  {class}/{n}.png", n + 160))),
        ("sources.csv", table("", |n, class| format!("{class}/{n}.png,https://example.org/{n}"))),
        ("sizes.csv", table("", |n, class| format!("{class}/{n}.png,{},{}", n % 3, n % 5))),
        ("list.txt", table("", |n, class| format!("{class}/{n}.png {}", n % 2))),
        ("labels.txt", table("", |n, class| format!("{class}/{n}.png {}", n % 2))),
    ] {
        let imported = class_folders().with(name, text).import();
        imported.warns(&[&format!("{name}: its labels were not used, because class folders")]);
        assert!(imported.file == clean.file, "{name}");
    }
    let same = table("", |n, class| format!("{class}/{n}.png,{class}"));
    assert!(class_folders().with("list.csv", same).import().warns(&[]).file == clean.file);
}

#[test]
fn overruled_tables_still_give_the_splits() {
    let with_lists = |path: fn(usize, &str) -> String, extension: &str, gap: char| {
        ["train", "val", "test"].into_iter().fold(Files::pets(path), |files, split| {
            let listed = pets().filter(|&(number, _)| split_of(number).name() == split);
            let line = |(n, class)| format!("{}{gap}{}\n", path(n, class), n % 2);
            files.with(&format!("{split}.{extension}"), listed.map(line).collect::<String>())
        })
    };
    // As in ImageNet, only the training images are in class folders.
    let loose = |n, class: &str| match n {
        0..16 => format!("train/{class}/{n}.png"),
        _ => format!("{}/{n}.png", split_of(n)),
    };
    for files in [
        with_lists(|n, class| format!("{class}/{n}.png"), "txt", ' '),
        with_lists(|n, class| format!("{class}/{n}.png"), "csv", ','),
        with_lists(loose, "txt", ' '),
    ] {
        files.import().is_pets().is_split().warns(&["train.", "val.", "test."]);
    }
}

#[test]
fn labels_that_cut_across_the_folders_overrule_them() {
    for folder in [|n| format!("batch{}", n / 12), |n| format!("patient{}", n % 6)] {
        let path = |number: usize| format!("{}/{number}.png", folder(number));
        let text = table("", |number, class| format!("{},{class}", path(number)));
        let files = Files::pets(|number, _| path(number)).with("labels.csv", text);
        files.import().is_pets().warns(&["labels.csv: its labels cut across the folders"]);
    }
    let files = photos().with("pets/previews/all.png", picture(99).png());
    let text = plain().replace("file,label\n", "");
    files.with("pets/list.csv", text).import().is_pets().warns(&["all.png: skipped"]);
}

#[test]
fn stray_folders_do_not_overrule_a_table_of_loose_images() {
    let files = Files::pets(|number, _| format!("{number}.png"))
        .with("docs/chart.png", picture(98).png())
        .with("samples/grid.png", picture(99).png())
        .with("list.csv", plain().replace("file,label\n", ""));
    files.import().is_pets().warns(&["docs/chart.png: skipped", "samples/grid.png: skipped"]);
}
