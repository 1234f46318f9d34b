package ovsdb

import "errors"

// Progress is how far a cluster has been seen to get. It outlasts connections.
type Progress struct {
	cluster string
	index   int64
}

// ExpectCurrent ends the connection once the server's copy of the database may be stale: it has lost
// its cluster, or is behind a member that was read earlier.
func (c *Client) ExpectCurrent(seen *Progress) error {
	watch := Watch{Columns: []string{"connected", "cid", "index"}, Where: []Clause{Equals("name", Text(c.database))}}
	_, err := c.monitor("_Server", map[string]Watch{"Database": watch}, func(replica Replica, _ Touched) error {
		for _, row := range replica["Database"] {
			return seen.advance(row)
		}
		return errors.New("it has no database " + c.database)
	})
	return err
}

func (p *Progress) advance(row Row) error {
	now := Progress{row["cid"].Text(), row["index"].Int()}
	switch {
	case !row["connected"].Bool():
		return errors.New("it is cut off from its cluster")
	case now.cluster == p.cluster && now.index < p.index:
		return errors.New("it is behind the rest of its cluster")
	}
	*p = now
	return nil
}
