package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/pkg/api"
)

const defaultRate = 1000

func monitorCommand(g *globals) *cobra.Command {
	request := api.Monitor{Rate: defaultRate}
	count := uint32(math.MaxUint32)
	var path string
	cmd := &cobra.Command{
		Use:   "monitor",
		Short: "Print what becomes of each packet, or capture the packets",
		Long: "Print the programs' verdicts as they are made. The filters apply to the tenant's frame, inside any\n" +
			"tunnel. While a monitor runs the programs are slower, so narrow it down on a busy host.",
		Example: "  vtepd monitor --reason fallback\n  vtepd monitor --vni 100 --ip 10.1.0.11 -w blue.pcap\n  vtepd monitor -w - | tcpdump -nr -",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := untilInterrupted(cmd)
			defer stop()
			if path != "" {
				request.Capture = api.MaxCapture
			}
			// This notices a frozen agent, which a monitor would wait for.
			if _, err := awaitReady(ctx, g.client(), 0); err != nil {
				return err
			}
			verdicts, err := g.client().Monitor(ctx, request)
			if err != nil {
				return err
			}
			defer verdicts.Close()
			take, finish, err := openRecorder(cmd.OutOrStdout(), g.format, path)
			if err != nil {
				return err
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "Listening, for at most %d packets a second.\n", request.Rate)
			return errors.Join(relay(ctx, verdicts, count, take, cmd.ErrOrStderr()), finish())
		},
	}
	addFilters(cmd, &request.Filter, "vni mac ip reason")
	cmd.Flags().Var(numberInto(&request.Rate, api.MaxRate), "rate", fmt.Sprintf("the most packets in a second, %d by default", defaultRate))
	cmd.Flags().VarP(numberInto(&count, math.MaxUint32), "count", "c", "end after this many packets")
	cmd.Flags().StringVarP(&path, "write", "w", "", "write the packets, as they arrived, to this pcap `file`; - is standard output")
	return cmd
}

type recorder func(api.Verdict) error

func openRecorder(out io.Writer, f format, path string) (take recorder, finish func() error, err error) {
	finish = func() error { return nil }
	switch {
	case path == "" && f == formatJSON:
		encoder := json.NewEncoder(out)
		return func(v api.Verdict) error { return encoder.Encode(v) }, finish, nil
	case path == "":
		return func(v api.Verdict) error {
			_, err := fmt.Fprintln(out, verdictText(v))
			return err
		}, finish, nil
	case path == "-" && isTerminal(out):
		return nil, nil, errors.New("-w - needs a pipe, such as `| tcpdump -nr -`")
	case path != "-":
		// It holds the tenants' data.
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return nil, nil, err
		}
		out, finish = file, file.Close
	}
	capture, err := frames.NewCapture(out)
	if err != nil {
		return nil, nil, errors.Join(err, finish())
	}
	return capture.Add, finish, nil
}

func relay(ctx context.Context, verdicts *api.Verdicts, count uint32, take recorder, remarks io.Writer) error {
	var taken, gaps uint32
	defer func() {
		if gaps == 0 {
			fmt.Fprintf(remarks, "Packets: %d.\n", taken)
		} else {
			fmt.Fprintf(remarks, "Packets: %d, with gaps: narrow the filter, or raise --rate.\n", taken)
		}
	}()
	for ; taken < count; taken++ {
		verdict, err := verdicts.Next()
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil:
			return fmt.Errorf("the agent has stopped, or has given up on a slow reader: %w", err)
		case verdict.AfterGap:
			gaps++
		}
		if err := take(verdict); err != nil {
			return err
		}
	}
	return nil
}

func placeText(p api.Place) string {
	words := []string{p.Device}
	if p.VLAN != 0 {
		words = append(words, "vlan", number(p.VLAN))
	}
	if p.VTEP.IsValid() {
		words = append(words, "vtep", p.VTEP.String())
	}
	if p.VNI != 0 {
		words = append(words, "vni", number(p.VNI))
	}
	return strings.Join(words, " ")
}

func verdictText(v api.Verdict) string {
	fate := "fallback"
	if v.Forwarded {
		fate = placeText(v.To)
	}
	text := fmt.Sprintf("%s %-3s %-18s %s -> %s: %s, %d bytes",
		v.Time.Local().Format(time.TimeOnly+".000000"), v.Hook, v.Reason, placeText(v.From), fate, v.Frame, v.Length)
	if v.AfterGap {
		text += " (after a gap)"
	}
	return printable(text)
}
