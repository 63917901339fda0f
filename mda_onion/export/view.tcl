# Onion Clustering labels, written by mda-onion. Open with: vmd -e THIS_FILE
# user: the label; 0 is unclassified and -1 is no data
#FIELDS

# From the bytes of a file's name. On Unix they stay as they are, whatever the locale says.
proc onion_path {bytes} {
    return [encoding convertfrom [expr {[onion_keeps_bytes] ? "identity" : "utf-8"}] $bytes]
}

proc onion_keeps_bytes {} {
    return [expr {$::tcl_platform(platform) eq "unix" && [package vcompare [info tclversion] 8.7] < 0}]
}

# Whether a file has these bytes at these offsets.
proc onion_matches {path marks} {
    if {![file isfile $path]} { return 0 }
    set file [open $path r]
    fconfigure $file -translation binary
    set matches 1
    foreach {offset expected} $marks {
        seek $file $offset
        binary scan [read $file [expr {[string length $expected] / 2}]] H* found
        if {$found ne $expected} { set matches 0 }
    }
    close $file
    return $matches
}

# The folder of this script, or "" if that cannot be told. Under `vmd -e`, VMD keeps the script's
# name from Tcl, but the system still knows the command line.
proc onion_folder {} {
    if {[info script] ne ""} { return [file dirname [info script]] }
    if {[catch {open /proc/[pid]/cmdline r} file]} {
        if {[catch {split [exec ps -ww -o args= -p [pid]]} words]} { return "" }
    } else {
        fconfigure $file -translation binary
        set words [split [onion_path [read $file]] "\0"]
        close $file
    }
    set option [lsearch -exact $words -e]
    if {$option < 0} { return "" }
    return [file dirname [lindex $words [expr {$option + 1}]]]
}

# Where a file is now: as it lay relative to this script, or else where it was. Another file of
# the same name does not count, as the labels would be on the wrong atoms.
proc onion_find {known folder} {
    set path [lindex $known 0]
    set from [file split $folder]
    set to [file split $path]
    while {[llength $from] && [lindex $from 0] eq [lindex $to 0]} {
        set from [lrange $from 1 end]
        set to [lrange $to 1 end]
    }
    set candidates [list]
    foreach here [list [onion_folder] .] {
        foreach part $from { set here [file join $here ..] }
        lappend candidates [eval [list file join $here] $to]
    }
    foreach candidate [lappend candidates $path] {
        if {[onion_matches $candidate [lrange $known 1 end]]} { return $candidate }
    }
    set cure "Put it back, or write this script again."
    if {[info script] eq ""} {
        append cure " If the folder has only moved, cd to it first, or load the script with source."
    }
    error "mda-onion: $path is missing or has changed. $cure"
}

proc onion_view {} {
#SETTINGS

    set label_file [onion_find $label_file $folder]
    set structure [onion_find $structure $folder]
    set mol [mol new $structure type $structure_type autobonds $has_bonds waitfor all]
    # A structure file brings a frame of its own, which would shift every label.
    if {[molinfo $mol get numframes] > 0} { animate delete all }
    foreach piece $pieces {
        foreach {known type first last step} $piece break
        set path [onion_find $known $folder]
        mol addfile $path type $type first $first last $last step $step waitfor all $mol
    }
    if {[molinfo $mol get numatoms] != $n_atoms || [molinfo $mol get numframes] != $n_frames} {
        error "mda-onion: expected $n_atoms atoms in $n_frames frames. Have the files changed?"
    }

    set labels [open $label_file r]
    fconfigure $labels -translation binary
    set atoms [atomselect $mol all]
    for {set frame 0} {$frame < $n_frames} {incr frame} {
        $atoms frame $frame
        binary scan [read $labels $n_atoms] c$n_atoms values
        $atoms set user $values
        foreach field $fields {
            binary scan [read $labels [expr {4 * $n_atoms}]] r$n_atoms values
            $atoms set $field $values
        }
    }
    $atoms delete
    close $labels

    # One representation for each label gives exact colors.
    while {[molinfo $mol get numreps] > 0} { mol delrep 0 $mol }
    set rep 0
    foreach look $looks {
        foreach {label id red green blue} $look break
        color change rgb $id $red $green $blue
        if {$label < 0} {
            mol representation Points 1.0
            mol selection "user < 0"
        } else {
            mol representation VDW 0.6 12
            mol selection "user $label"
        }
        mol color ColorID $id
        mol addrep $mol
        mol selupdate $rep $mol on
        incr rep
    }
    animate goto 0
    display resetview
}

proc onion_main {} {
    set encoding [encoding system]
    if {[onion_keeps_bytes]} {
        set script [encoding convertto $encoding [info script]]
        encoding system identity
        info script [onion_path $script]
    }
    set failed [catch onion_view message]
    encoding system $encoding
    if {$failed} { error $message }
}

onion_main
