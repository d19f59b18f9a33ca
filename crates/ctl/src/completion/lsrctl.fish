function __lsrctl_complete
    set -l words (commandline -opc)
    set -l partial (commandline -ct)
    for offer in ($words[1] --complete -- $words[2..] "$partial" 2>/dev/null)
        if test "$offer" = "<files>"
            __fish_complete_path "$partial"
        else
            echo $offer
        end
    end
end
complete -c lsrctl -f -a '(__lsrctl_complete)'
